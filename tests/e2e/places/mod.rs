//! Tests that read files from servers of S3, Azure, HDFS and the web.

mod copy_examples;
mod stores;
