//! Real processes under faults: nothing acknowledged is lost, no wrong byte is read, and nobody
//! gets in. docs/reference/guarantees.md states what these tests hold the daemons to.

mod access;
mod catalog;
mod catch_up;
mod crowds;
mod damage;
#[cfg(target_os = "linux")]
mod disks;
mod folders;
mod gateways;
mod grants;
mod health;
mod impostor;
mod kills;
mod limits;
#[cfg(target_os = "linux")]
mod mounts;
mod names;
#[cfg(target_os = "linux")]
mod nat;
mod packs;
mod parts;
#[cfg(target_os = "linux")]
mod power;
mod queues;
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
