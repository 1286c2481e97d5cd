//! Tests that read files from servers of S3, Azure, HDFS and the web.

pub mod copy_examples;
pub mod stores;
