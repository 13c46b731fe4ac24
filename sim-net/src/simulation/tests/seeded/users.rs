//! What users ask of the cluster in a seeded run.

use bytes::Bytes;
use planaria_controller::Options;
use planaria_protocol::UploadId;
use planaria_scheme::Scheme;
use rand::{Rng, RngExt};

use super::nodes::lose_a_part;
use super::{PARAMS, names, pick};
use crate::simulation::tests::faulty::{Cluster, MAX_PARTS, Request, options};

pub(super) fn any_options(cluster: &mut Cluster) -> Options {
    if let Some(usual) = cluster
        .usual_options
        .clone()
        .filter(|_| cluster.chance(0.8))
    {
        return usual;
    }
    loop {
        let (scheme, params) = (pick(cluster, &Scheme::ALL), pick(cluster, &PARAMS));
        let tau = cluster.rng.random_range(params[1]..=params[0]);
        let mut options = options(scheme, params, Some(tau).filter(|&tau| tau < params[0]));
        if cluster.chance(0.2) {
            options.start_chance = format!("{}:0.5", params[0] - 1).parse().ok();
        }
        if cluster.chance(0.2) {
            options.min_fragments = Some(cluster.rng.random_range(params[1]..=params[0]));
        }
        if options.check().is_ok() {
            return options;
        }
    }
}

pub(super) fn any_content(cluster: &mut Cluster) -> Bytes {
    let mut content = vec![0; pick(cluster, &[0, 1, 40, 41, 100, 300])];
    cluster.rng.fill_bytes(&mut content);
    content.into()
}

pub(super) fn put(cluster: &mut Cluster, name: &str) {
    let conditional = cluster.chance(0.3);
    put_if(cluster, name, conditional);
}

pub(super) fn put_if(cluster: &mut Cluster, name: &str, conditional: bool) {
    let (options, content) = (any_options(cluster), any_content(cluster));
    if cluster.is_responsive()
        && let Some(Ok(id)) = cluster.put_if(name, &options, content, conditional)
        && cluster.chance(0.05)
    {
        cluster.abandon(id);
    }
}

/// A gateway stalls at some point of a put, until its leases expire.
pub(super) fn stall_gateway(cluster: &mut Cluster, name: &str) {
    put(cluster, name);
    let seconds = cluster.weather.latency * pick(cluster, &[0.0, 3.0, 8.0]);
    cluster.run_for(seconds);
    if cluster.is_responsive() {
        cluster.expire_leases();
    }
}

/// A whole multipart upload, as far as faults let it get.
pub(super) fn upload(cluster: &mut Cluster, name: &str) {
    let (options, pause) = (any_options(cluster), cluster.weather.latency * 25.0);
    let upload = cluster.create_upload(name, &options);
    cluster.run_for(pause);
    for number in 1..=cluster.rng.random_range(1..=MAX_PARTS) {
        send_part(cluster, upload, number);
    }
    cluster.run_for(pause);
    if cluster.chance(0.15) {
        lose_a_part(cluster);
        cluster.run_for(pause);
    }
    if cluster.chance(0.8) {
        complete(cluster, upload);
    }
}

/// One more step in one of the latest uploads, which may have ended.
pub(super) fn go_on_with_an_upload(cluster: &mut Cluster) {
    let Some(upload) = recent_upload(cluster) else {
        return;
    };
    match cluster.rng.random_range(0..=MAX_PARTS + 2) {
        0 => cluster.abort_upload(upload),
        number @ 1..=MAX_PARTS => send_part(cluster, upload, number),
        _ => complete(cluster, upload),
    }
}

pub(super) fn recent_upload(cluster: &mut Cluster) -> Option<UploadId> {
    let back = pick(cluster, &[0, 0, 1]);
    let upload = cluster.uploads().into_iter().rev().nth(back);
    upload.filter(|_| cluster.is_responsive())
}

fn send_part(cluster: &mut Cluster, upload: UploadId, number: u16) {
    let (options, content) = (any_options(cluster), any_content(cluster));
    if cluster.is_responsive() {
        cluster.send_part(upload, number, &options, content);
    }
}

fn complete(cluster: &mut Cluster, upload: UploadId) {
    let (options, conditional) = (any_options(cluster), cluster.chance(0.2));
    if cluster.is_responsive() {
        cluster.complete_upload(upload, &options, conditional);
    }
}

pub(super) fn open(cluster: &mut Cluster, name: &str) {
    cluster.open(name);
}

pub(super) fn ask(cluster: &mut Cluster, request: Request) {
    let name = pick(cluster, names(cluster));
    if cluster.is_responsive() {
        cluster.request(request, name);
    }
}

pub(super) fn by_name<T>(cluster: &mut Cluster, act: fn(&mut Cluster, &str) -> T) {
    let name = pick(cluster, names(cluster));
    if cluster.is_responsive() {
        act(cluster, name);
    }
}

pub(super) fn end_get(cluster: &mut Cluster) {
    let oldest = cluster.readers().first();
    if let Some(&id) = oldest.filter(|_| cluster.is_responsive()) {
        cluster.read(id);
    }
}
