//! Users' plugins from a file to a running pipeline: one command, state, look-ups, and versions. They are in C, which builds at once.

mod one_command;
mod state;
mod tables;
mod trials;
mod versions;

use std::sync::LazyLock;

use crate::common::scratch::Scratch;

/// The path of `tools.wasm` in one of its three versions.
fn tools(version: usize) -> &'static str {
    static BUILT: LazyLock<[String; 3]> = LazyLock::new(|| {
        [1, 2, 3].map(|version| {
            let scratch = Scratch::new();
            scratch.build_c("tools", "filter", |_| {
                format!("#define VERSION {version}\n{}", include_str!("tools.c"))
            });
            let folder = format!("{}/tools-{version}", env!("CARGO_TARGET_TMPDIR"));
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::copy(scratch.path("tools/tools.wasm"), format!("{folder}/tools.wasm"))
                .unwrap();
            folder + "/tools.wasm"
        })
    });
    &BUILT[version - 1]
}

impl Scratch {
    fn with_tools(self) -> Self {
        self.rows(&format!("CREATE LIBRARY tools AS '{}'", tools(1)));
        self
    }
}
