//! What an operator sees of a cluster: its usage, its estimates, its log and its refusals.

mod catching_up;
mod defaults;
mod drain;
mod estimates;
mod log;
mod usage;

use futures::{StreamExt, stream};
use planaria_controller::Options;

use crate::binary::Outcome;
use crate::cluster::Cluster;

/// A page that needs no token.
fn open_page(cluster: &Cluster, path: &str) -> String {
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    cluster.runtime.block_on(async {
        let response = http.get(cluster.url() + path).send().await.unwrap();
        response.text().await.unwrap()
    })
}

#[track_caller]
fn metric(cluster: &Cluster, name: &str) -> f64 {
    let (page, start) = (open_page(cluster, "/metrics"), format!("planaria_{name} "));
    let value = page.lines().find_map(|line| line.strip_prefix(&start));
    let value = value.unwrap_or_else(|| panic!("no {name} in {page}"));
    value.parse().unwrap()
}

/// The line of `planaria status` that starts with `label`.
#[track_caller]
fn status_line(cluster: &Cluster, label: &str) -> String {
    let text = cluster.run("status --nodes").succeeds().stdout;
    let line = text.lines().find(|line| line.starts_with(label));
    line.unwrap_or_else(|| panic!("no {label} in {text}"))
        .into()
}

/// Stores so many small objects, named by their numbers, without a process for each.
fn store_many(cluster: &Cluster, count: usize) {
    let put = async |number: usize| {
        let (name, options) = (format!("object-{number}"), Options::default());
        let body = stream::iter([Ok("data".into())]);
        let stored = cluster.client.put(&name, &options, Some(4), body).await;
        stored.unwrap();
    };
    let puts = stream::iter(0..count).for_each_concurrent(8, put);
    cluster.runtime.block_on(puts);
}
