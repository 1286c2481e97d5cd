//! Tests of the plugins' toolchains, of the package and under valgrind. Only `make test-full` runs them.

mod package;
mod plugin_command;
pub mod plugin_examples;
mod plugin_manual;
mod sdk_values;
