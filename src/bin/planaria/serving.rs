//! How `controller`, `cluster` and `gateway` serve their clients: S3, TLS and encryption.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use anyhow::Result;
use planaria_controller::{Config, TlsFiles};
use planaria_protocol::{Contact, Keyring};
use serde_json::Value;

use crate::daemon::parse_socket;

#[derive(clap::Args, Debug)]
pub(crate) struct ServingFlags {
    /// Where S3 clients connect [default: none, but 127.0.0.1:7410 for a cluster]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    s3: Option<SocketAddr>,
    /// The region that S3 clients are told of
    #[arg(long, value_name = "NAME", default_value = "us-east-1", value_parser = parse_region)]
    pub s3_region: String,
    /// Let S3 clients name a bucket in the host, as BUCKET.NAME; NAME itself takes it in the path
    #[arg(long, value_name = "NAME[,NAME…]", value_delimiter = ',', value_parser = parse_domain)]
    s3_domain: Vec<String>,
    /// Serve HTTPS only, with this PEM certificate and any that lead from it to an authority
    #[arg(long, value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of --tls-cert
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Encrypt new objects with this key, from `planaria keygen`, so that nodes learn neither
    /// content nor names
    #[arg(long, value_name = "PATH")]
    encryption_key: Option<PathBuf>,
}

impl ServingFlags {
    pub(crate) fn apply(&self, config: &mut Config) -> Result<()> {
        (config.s3, config.s3_region) = (self.s3, self.s3_region.clone());
        config.s3_domains = self.s3_domain.clone();
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        config.tls = files.map(|(cert, key)| TlsFiles::new(cert, key));
        let keys = self.encryption_key.as_deref().map(Keyring::read);
        config.settings.keys = keys.transpose()?;
        Ok(())
    }

    /// Where a daemon listens, as its line of JSON, and its URLs in words.
    pub(crate) fn describe(
        &self,
        contact: Contact,
        (http, s3): (SocketAddr, Option<SocketAddr>),
    ) -> (Value, String) {
        let (id, listen) = (contact.id.to_string(), contact.address.to_string());
        let mut document = serde_json::json!({ "id": id, "listen": listen, "http": http });
        let mut urls = self.url(http);
        if let Some(s3) = s3 {
            document["s3"] = s3.to_string().into();
            urls += &format!(", S3 is at {}", self.url(s3));
        }
        (document, urls)
    }

    /// Whether new objects are encrypted, in words.
    pub(crate) fn encryption(&self) -> &'static str {
        match self.encryption_key {
            Some(_) => "new objects are encrypted",
            None => "new objects are not encrypted",
        }
    }

    /// The URL of one of its ports for clients.
    pub(crate) fn url(&self, address: SocketAddr) -> String {
        match self.tls_cert {
            Some(_) => format!("https://{address}"),
            None => format!("http://{address}"),
        }
    }
}

pub(crate) fn parse_host(text: &str) -> Result<String, String> {
    let is_plain = |c: u8| c.is_ascii_alphanumeric() || b"-_.".contains(&c);
    match text.parse::<IpAddr>().is_ok() || (!text.is_empty() && text.bytes().all(is_plain)) {
        true => Ok(text.into()),
        false => Err(format!(
            "{text:?} is not a host's name or address: leave out any port"
        )),
    }
}

fn parse_domain(text: &str) -> Result<String, String> {
    let name = text.strip_suffix('.').unwrap_or(text);
    let is_name = parse_host(name).is_ok() && name.parse::<IpAddr>().is_err();
    match is_name && !name.split('.').any(str::is_empty) {
        true => Ok(name.into()),
        false => Err(format!(
            "{text:?} is not a domain: give a name such as s3.example.com, with no scheme or port"
        )),
    }
}

fn parse_region(text: &str) -> Result<String, String> {
    let is_plain = |c: u8| c.is_ascii_lowercase() || c.is_ascii_digit() || c == b'-';
    match (1..=63).contains(&text.len()) && text.bytes().all(is_plain) {
        true => Ok(text.into()),
        false => Err(format!(
            "{text:?} is not a region: use up to 63 lower-case letters, digits and hyphens"
        )),
    }
}
