//! Tests that read PostgreSQL, MariaDB, MySQL and SQLite through their ODBC drivers.

pub mod copy;
pub mod external;
mod load;
mod pushdown;
