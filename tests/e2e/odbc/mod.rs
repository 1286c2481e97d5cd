//! Tests that read PostgreSQL, MariaDB, MySQL and SQLite through their ODBC drivers.

pub mod copy;
mod external;
mod load;
mod pushdown;
pub mod udx;
mod values;
