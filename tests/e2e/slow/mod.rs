//! Tests that only `make test-full` runs: the plugins' toolchains, the package and its service, valgrind, Spark, a network, and limits at
//! their real sizes.

mod debezium;
mod deploy;
mod languages;
mod limits;
mod network;
mod package;
mod plugin_examples;
mod plugin_manual;
mod sdk_values;
mod spark;
mod templates;
mod valgrind;
