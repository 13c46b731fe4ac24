//! Virtual-hosted requests, which name their bucket in the host as `BUCKET.DOMAIN`.

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::http::{HeaderMap, header};
use planaria_protocol::is_bucket_name;
use s3s::host::{S3Host, VirtualHost};
use s3s::{S3Result, s3_error};

use super::headers::text;
use crate::Gateway;

/// The domains that the operator has named, with the longest first.
#[derive(Clone)]
pub(super) struct Domains(Arc<[String]>);

impl Domains {
    pub(super) fn new(domains: &[String]) -> Self {
        let mut domains = Vec::from_iter(domains.iter().filter_map(|domain| name_of(domain)));
        domains.sort_by_key(|domain| std::cmp::Reverse(domain.len()));
        Self(domains.into())
    }

    /// The bucket that a request names in its host.
    pub(super) fn bucket(&self, headers: &HeaderMap) -> Option<String> {
        self.bucket_in(text(headers, header::HOST)?)
    }

    /// Refuses a request to a host of no known domain, if that host starts with a bucket's name. The
    /// path's first part may then be a bucket or the start of a key, and nothing says which.
    pub(super) async fn check(&self, headers: &HeaderMap, gateway: &Gateway) -> S3Result {
        let name = text(headers, header::HOST).and_then(name_of);
        let Some(name) = name.filter(|name| self.before_domain(name).is_none()) else {
            return Ok(());
        };
        // A bucket's name may have dots of its own.
        for (dot, _) in name.match_indices('.') {
            let (bucket, domain) = (&name[..dot], &name[dot + 1..]);
            if is_bucket_name(bucket) && gateway.bucket(bucket).await?.is_some() {
                return Err(s3_error!(
                    InvalidRequest,
                    "the host {name} starts with the name of the bucket {bucket}, so nothing was \
                     done: start the controller with --s3-domain {domain} if the host names the \
                     bucket, or with --s3-domain {name} if the path does"
                ));
            }
        }
        Ok(())
    }

    fn bucket_in(&self, host: &str) -> Option<String> {
        let name = name_of(host)?;
        let bucket = self.before_domain(&name)?;
        (!bucket.is_empty()).then(|| bucket.into())
    }

    /// What a name has in front of its domain, which is nothing if it is the domain itself.
    fn before_domain<'a>(&self, name: &'a str) -> Option<&'a str> {
        (self.0.iter()).find_map(|domain| match name.strip_suffix(domain.as_str())? {
            "" => Some(""),
            front => front.strip_suffix('.'),
        })
    }
}

impl S3Host for Domains {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> S3Result<VirtualHost<'a>> {
        Ok(match self.bucket_in(host) {
            Some(bucket) => VirtualHost::new(host).with_bucket(bucket),
            None => VirtualHost::new(host),
        })
    }
}

/// A host's name in small letters, with no port and no final dot. An IP address has no name.
fn name_of(host: &str) -> Option<String> {
    let name = host.split(':').next()?.trim_end_matches('.');
    let is_address = name.starts_with('[') || name.parse::<Ipv4Addr>().is_ok();
    (!is_address).then(|| name.to_ascii_lowercase())
}
