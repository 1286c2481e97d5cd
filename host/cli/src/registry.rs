//! The sources and the targets that the commands know. A new one is a line here.

use std::sync::Arc;

use penstock_files::FileConnector;
use penstock_iceberg::IcebergType;
use penstock_kafka::KafkaConnector;
use penstock_odbc::OdbcConnector;
use penstock_postgres::PostgresDriver;
use penstock_session::Registry;

/// What `penstock` and `vkconfig` open a database with.
pub fn registry() -> Registry {
    Registry {
        drivers: vec![Box::new(PostgresDriver)],
        connectors: vec![
            Arc::new(FileConnector),
            Arc::new(KafkaConnector::default()),
            Arc::new(OdbcConnector),
        ],
        catalog_types: vec![Arc::new(IcebergType)],
        ..penstock_sql::registry()
    }
}

/// Whether a location is the URL of a database on a server.
pub(crate) fn is_server(location: &str) -> bool {
    location.contains("://") && registry().drivers.iter().any(|driver| driver.accepts(location))
}
