//! Real processes under faults: nothing acknowledged is lost, no wrong byte is read, and nobody
//! gets in. docs/guarantees.md states what these tests hold the daemons to.

mod access;
mod catalog;
mod crowds;
mod damage;
#[cfg(target_os = "linux")]
mod disks;
mod folders;
mod health;
mod impostor;
mod kills;
mod limits;
#[cfg(target_os = "linux")]
mod mounts;
mod names;
#[cfg(target_os = "linux")]
mod power;
mod relay;
mod restores;
mod returns;
mod rot;
mod slow;
#[cfg(target_os = "linux")]
mod soak;
mod stalls;
mod stripes;
mod support;
mod upgrade;
