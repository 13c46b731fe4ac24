//! Several controllers on one catalog in PostgreSQL.

mod copy;
mod database;
#[cfg(target_os = "linux")]
mod history;
#[cfg(target_os = "linux")]
mod linearizable;
#[cfg(target_os = "linux")]
mod namespaces;
mod takeover;

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2";
