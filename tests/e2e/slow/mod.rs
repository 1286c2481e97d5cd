//! Tests that only `make test-full` runs: the plugins' toolchains, the package, valgrind, and limits at
//! their real sizes.

mod debezium;
mod languages;
mod limits;
mod package;
mod plugin_examples;
mod plugin_manual;
mod sdk_values;
mod templates;
mod valgrind;
