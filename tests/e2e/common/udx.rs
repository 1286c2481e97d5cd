//! Builds the Vertica library and its driver, and runs statements there. `udx/vertica/driver/main.cpp`
//! has the words of a statement.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use penstock_test_support::root;

use crate::common::scratch::{PENSTOCK, Ran, Scratch};
use crate::common::toolchains::{succeed, tool};

pub const NULL: &str = r"\N";

pub static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("vertica");
    let mut link = tool("udx/vertica/link", &root());
    link.args([&vertica_archive(), build_folder(), &folder]).arg("driver");
    succeed(link.env("CXXFLAGS", "-O0 -Werror"));
    folder
});

/// A statement.
#[derive(Clone)]
pub struct Words(Vec<String>);

pub fn words(text: &str) -> Words {
    Words(Vec::new()).and(text)
}

impl Words {
    pub fn and(mut self, text: &str) -> Self {
        self.0.extend(text.split_whitespace().map(String::from));
        self
    }

    /// A parameter whose value may hold blanks.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.0.push(format!("set={name}={value}"));
        self
    }

    pub fn word(mut self, word: &str) -> Self {
        self.0.push(word.to_owned());
        self
    }

    /// The next stage, or the function.
    pub fn plugin(self, function: &str, library: &str, call: &str) -> Self {
        let call = self.and(&format!("call={function}")).set("plugin", call);
        if library.is_empty() { call } else { call.set("library", library) }
    }

    /// With blocks and buffers from one row or byte up, from several threads.
    pub fn at_each_size(&self) -> Vec<Self> {
        let sizes = ["buffer=1", "buffer=2 threads=2", "buffer=7", "buffer=100 threads=4"];
        sizes.map(|size| self.clone().and(size)).to_vec()
    }
}

impl Scratch {
    /// Its folder `plugins` is the server's, and has the library `probe`.
    pub fn with_plugin_folder(self) -> Self {
        self.write("plugins/probe.wasm", fs::read(probe()).unwrap());
        self
    }

    /// Writes them to a file, and gives the words that make them a load's input.
    pub fn messages(&self, name: &str, messages: &[impl AsRef<[u8]>]) -> Words {
        let messages: Vec<&[u8]> = messages.iter().map(AsRef::as_ref).collect();
        self.write(name, messages.concat());
        let lengths: Vec<String> = messages.iter().map(|it| it.len().to_string()).collect();
        words(&format!("input={name} lengths={}", lengths.join(",")))
    }

    pub fn driver(&self) -> Command {
        let mut command = self.program(BUILT.join("driver").to_str().unwrap());
        command.arg(BUILT.join("libpenstock.so")).env("PENSTOCK_PLUGIN_DIR", "plugins");
        command
    }

    /// Runs them in one process, and gives what each printed.
    #[track_caller]
    pub fn drive(&self, statements: &[Words]) -> Vec<String> {
        let mut driver = self.driver();
        statements.iter().for_each(|statement| _ = driver.args(&statement.0).arg("run"));
        let output = driver.output().unwrap();
        let out = String::from_utf8_lossy(&output.stdout).into_owned();
        let err = String::from_utf8_lossy(&output.stderr).into_owned();
        let ran = Ran { out, err, status: output.status.code() };
        assert_eq!((ran.status, &*ran.err), (Some(0), ""), "{}", ran.out);
        let printed = ran.out.split_terminator("--\n");
        let printed: Vec<String> =
            printed.map(|text| text.strip_suffix('\n').unwrap_or(text).to_owned()).collect();
        assert_eq!(printed.len(), statements.len());
        printed
    }

    /// Each must print its text, whatever the size of the buffers.
    #[track_caller]
    pub fn check_each_size(&self, cases: &[(Words, impl AsRef<str>)]) {
        let sized = |(statement, text): &(Words, _)| {
            let text = AsRef::<str>::as_ref(text).to_owned();
            statement.at_each_size().into_iter().map(move |it| (it, text.clone()))
        };
        self.check(&cases.iter().flat_map(sized).collect::<Vec<_>>());
    }

    /// Each must print its text, in which `…` stands for anything.
    #[track_caller]
    pub fn check(&self, cases: &[(Words, impl AsRef<str>)]) {
        let statements: Vec<Words> = cases.iter().map(|(statement, _)| statement.clone()).collect();
        for (printed, (statement, text)) in self.drive(&statements).iter().zip(cases) {
            let (text, statement) = (text.as_ref(), statement.0.join(" "));
            assert!(fits(printed, text), "{statement}\n gave:\n{printed}\n and not:\n{text}");
        }
    }
}

fn fits(printed: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return printed == pattern };
    let Some(after) = printed.strip_prefix(start) else { return false };
    (0..=after.len()).filter_map(|at| after.get(at..)).any(|after| fits(after, rest))
}

/// Where cargo has left the binaries, and in `deps` the two libraries.
pub fn build_folder() -> &'static Path {
    Path::new(PENSTOCK).parent().unwrap()
}

pub fn vertica_archive() -> PathBuf {
    // Builds with other features leave archives too. The newest has the sources as they are.
    let is_archive = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.starts_with("libpenstock_vertica-") && name.ends_with(".a")
    };
    let all = fs::read_dir(build_folder().join("deps")).unwrap().map(|it| it.unwrap().path());
    all.filter(is_archive).max_by_key(|it| it.metadata().unwrap().modified().unwrap()).unwrap()
}

pub fn probe() -> PathBuf {
    root().join("tests/probe/probe.wasm")
}
