//! Whether a file is a plugin that this host can run, and what to do if it is not.

use penstock_core::Result;
use semver::Version;

use crate::Failure;

/// The version of the WIT packages that this host knows.
pub const CONTRACT: Version = Version::new(1, 1, 0);

/// The interfaces that a component names, such as `penstock:plugin/host@1.1.0`.
pub struct Links {
    pub imports: Vec<String>,
    pub exports: Vec<String>,
}

impl Links {
    /// The latest version of the plugin contract that the component names.
    pub fn contract(&self) -> Option<Version> {
        let ours =
            self.imports.iter().chain(&self.exports).filter(|name| name.starts_with("penstock:"));
        ours.filter_map(|name| name.rsplit_once('@')?.1.parse().ok()).max()
    }

    pub(super) fn check(&self) -> Result<(), Failure> {
        let cause = match self.contract() {
            None => "it is a component, but no Penstock plugin: it exports no \
                     penstock:plugin/describe. `penstock plugin new` starts one"
                .to_owned(),
            Some(version) if (version.major, version.minor) > (CONTRACT.major, CONTRACT.minor) => {
                format!(
                    "it is built for version {version} of the plugin contract, and this Penstock \
                     knows {CONTRACT}; upgrade Penstock, or build the plugin with this one's SDK"
                )
            }
            Some(_) => return Ok(()),
        };
        Err(Failure::Load(cause))
    }
}

pub(super) fn check_header(bytes: &[u8]) -> Result<(), Failure> {
    let cause = match bytes {
        [0, b'a', b's', b'm', _, _, 1, 0, ..] => return Ok(()),
        [0, b'a', b's', b'm', ..] => {
            "it is a core WebAssembly module, not a component; `penstock plugin build` makes a \
             component of a project, and so does building for wasm32-wasip2"
        }
        [0x7F, b'E', b'L', b'F', ..] => {
            "it is native code, which Penstock never loads; port it to a project from \
             `penstock plugin new`, which can be in C"
        }
        _ => "it is not WebAssembly; name the .wasm file that `penstock plugin build` makes",
    };
    Err(Failure::Load(cause.into()))
}
