//! End-to-end tests: the real binary, driven as a user drives it. They share one test program so
//! that it links once.

mod access_keys;
mod arguments;
mod binary;
mod browser;
mod buckets_and_pages;
mod certificates;
mod clients;
mod cluster;
mod compose;
mod dashboard;
mod docker_host;
mod experiment;
mod failover;
mod faults;
#[cfg(target_os = "linux")]
mod files;
mod gateways;
mod get_bytes;
mod healing;
mod http;
mod keygen;
mod library;
mod local_cluster;
mod logs;
mod moves;
mod network;
mod offline;
mod on_trace;
mod operator;
mod optional;
mod paper;
mod plan;
mod positions;
mod predict;
mod reply;
mod report;
mod s3;
mod s3_clients;
mod small_ranges;
mod tls;
mod trace;
mod zones;
