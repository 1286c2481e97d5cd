//! Build chores.
//!
//! - `cargo xtask components` rebuilds the committed components.
//! - `cargo xtask check` fails if one is older than its sources.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use sha2::{Digest, Sha256};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

struct Component {
    /// The name of its package, after `penstock-`.
    name: &'static str,
    /// The other plugins whose code it holds.
    uses: &'static [&'static str],
}

const COMPONENTS: [Component; 9] = [
    Component { name: "avro", uses: &["schema-registry"] },
    Component { name: "conversions", uses: &[] },
    Component { name: "debezium", uses: &["avro", "schema-registry"] },
    Component { name: "delimited", uses: &[] },
    Component { name: "json-slice", uses: &["schema-registry"] },
    Component { name: "kafka-filters", uses: &[] },
    Component { name: "odbc-rewrite", uses: &[] },
    Component { name: "protobuf", uses: &["schema-registry"] },
    Component { name: "probe", uses: &[] },
];

impl Component {
    /// The folder of its crate, and the file that it is kept in.
    fn paths(&self) -> (String, String) {
        match self.name {
            "probe" => ("tests/probe".into(), "tests/probe/probe.wasm".into()),
            name => (format!("plugins/{name}"), format!("plugins/dist/{name}.wasm")),
        }
    }
}

/// Holds the digest of each component and of its sources. Sources are compared, and not a fresh
/// build, because the bytes of a build depend on the compiler's version.
const DIGESTS: &str = "plugins/dist/DIGESTS";

const TARGET: &str = "wasm32-unknown-unknown";

fn main() -> ExitCode {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let task = match env::args().nth(1).as_deref() {
        Some("components") => build_all,
        Some("check") => check,
        _ => || Err("usage: cargo xtask components|check".into()),
    };
    match env::set_current_dir(root).map_err(Into::into).and_then(|()| task()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn build_all() -> Result<()> {
    fs::create_dir_all("plugins/dist")?;
    let target_dir = env::var_os("CARGO_TARGET_DIR").map_or("target".into(), PathBuf::from);
    for component in COMPONENTS {
        let (package, (_, file)) = (&format!("penstock-{}", component.name), component.paths());
        let status = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
            .args(["rustc", "--quiet", "--package", package, "--features", "component"])
            .args(["--crate-type", "cdylib", "--profile", "component", "--target", TARGET])
            .env("CARGO_ENCODED_RUSTFLAGS", flags()?.join("\x1f"))
            .status()?;
        if !status.success() {
            return Err(
                format!("cannot build {package}; `scripts/setup test` adds {TARGET}").into()
            );
        }
        let module = format!("{TARGET}/component/{}.wasm", package.replace('-', "_"));
        let module = fs::read(target_dir.join(module))?;
        let mut encoder = wit_component::ComponentEncoder::default();
        fs::write(file, encoder.validate(true).module(&module)?.encode()?)?;
    }
    Ok(fs::write(DIGESTS, digests()?)?)
}

/// Turns on simd128, and keeps this machine's paths out of panic messages.
fn flags() -> Result<Vec<String>> {
    let home = env::home_dir().unwrap_or_default();
    let cargo_home = env::var_os("CARGO_HOME").map_or(home.join(".cargo"), PathBuf::from);
    let mut flags = vec!["-Ctarget-feature=+simd128".to_owned()];
    flags.push(format!("--remap-path-prefix={}=~", home.display()));
    for registry in fs::read_dir(cargo_home.join("registry/src"))? {
        flags.push(format!("--remap-path-prefix={}=crates", registry?.path().display()));
    }
    Ok(flags)
}

fn check() -> Result<()> {
    let (recorded, current) = (fs::read_to_string(DIGESTS)?, digests()?);
    let stale = current.lines().filter(|line| !recorded.contains(line));
    match stale.filter_map(|line| line.split(' ').next()).collect::<Vec<_>>()[..] {
        [] => Ok(()),
        ref files => Err(format!("stale: {}; run `make components`", files.join(", ")).into()),
    }
}

fn digests() -> Result<String> {
    let hex = |digest: &[u8]| digest.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let mut lines = String::new();
    for component in COMPONENTS {
        let (source, file) = component.paths();
        let mut sources = Sha256::new();
        add_tree(&mut sources, Path::new("wit"))?;
        let used = ["sdk", "sdk/derive"]
            .iter()
            .chain(component.uses)
            .map(|name| format!("plugins/{name}"));
        for folder in used.chain([source]).map(PathBuf::from) {
            add_tree(&mut sources, &folder.join("Cargo.toml"))?;
            add_tree(&mut sources, &folder.join("src"))?;
        }
        let (built, sources) = (Sha256::digest(fs::read(&file)?), sources.finalize());
        lines += &format!("{file} sha256={} sources={}\n", hex(&built), hex(&sources));
    }
    Ok(lines)
}

fn add_tree(digest: &mut Sha256, path: &Path) -> Result<()> {
    if path.is_file() {
        digest.update(path.as_os_str().as_encoded_bytes());
        digest.update(fs::read(path)?);
        return Ok(());
    }
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut entries = entries.collect::<Result<Vec<_>>>()?;
    entries.sort();
    entries.iter().try_for_each(|entry| add_tree(digest, entry))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_components_match_their_sources() {
        std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).unwrap();
        super::check().unwrap();
    }
}
