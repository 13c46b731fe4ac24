//! A database's URL. It may hold a password, so no message repeats it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};

use crate::Trust;

const FORM: &str = "this is not a URL like postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=\
                    verify-full. In a password, write @ as %40, / as %2F and ? as %3F";

/// A PostgreSQL database, and how to log in to it. It prints as its hosts and its name.
///
/// It is parsed from libpq's form of URL. `PGPASSWORD` stands in for a password that is left out.
#[derive(Clone)]
pub struct DatabaseUrl {
    pub(super) config: Box<Config>,
    pub(super) trust: Trust,
}

impl FromStr for DatabaseUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.split_once("://").ok_or(FORM)?;
        // A password with one of these in it would be cut there, and the rest shown as a host.
        let user = rest.rsplit_once('@').map_or("", |(user, _)| user);
        if !matches!(scheme, "postgres" | "postgresql") || user.contains(['@', '/', '?']) {
            return Err(FORM.into());
        }
        let (base, query) = text.split_once('?').unwrap_or((text, ""));
        let (mut mode, mut root, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", value)) => {
                    root = Some(percent_decode_str(value).decode_utf8_lossy())
                }
                _ => others.push(pair),
            }
        }
        let config = format!("{base}?{}", others.join("&")).parse::<Config>();
        let mut config = config.map_err(|_| format!("{FORM}; or it has an unknown parameter"))?;
        if config.get_hosts().is_empty() {
            return Err(FORM.into());
        }
        let trust = root.as_deref().map(|root| match root {
            "system" => Trust::System,
            path => Trust::File(PathBuf::from(path)),
        });
        let (mode, trust) = match (mode, trust) {
            (Some("disable"), _) => (SslMode::Disable, Trust::Unchecked),
            (None | Some("allow" | "prefer"), None) => (SslMode::Prefer, Trust::Unchecked),
            (Some("require"), None) => (SslMode::Require, Trust::Unchecked),
            (Some("verify-ca" | "verify-full"), None) => (SslMode::Require, Trust::System),
            (
                None | Some("allow" | "prefer" | "require" | "verify-ca" | "verify-full"),
                Some(trust),
            ) => (SslMode::Require, trust),
            _ => return Err("sslmode must be disable, prefer, require or verify-full".into()),
        };
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        // Of several hosts, a replica must never be taken for the catalog.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        config.ssl_mode(mode).application_name("planaria");
        let config = Box::new(config);
        Ok(Self { config, trust })
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (config, ports) = (&self.config, self.config.get_ports());
        let hosts = config.get_hosts().iter().enumerate().map(|(place, host)| {
            let port = ports.get(place).or(ports.first()).unwrap_or(&5432);
            match host {
                Host::Tcp(name) => format!("{name}:{port}"),
                Host::Unix(folder) => format!("{}:{port}", folder.display()).replace('/', "%2F"),
            }
        });
        let name = config.get_dbname().or(config.get_user());
        let hosts = Vec::from_iter(hosts).join(",");
        write!(f, "postgres://{hosts}/{}", name.unwrap_or_default())
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_password_is_shown() {
        let url = "postgres://ann:hu%40sh@one,two:6000/store?sslmode=require&connect_timeout=4";
        let url: DatabaseUrl = url.parse().unwrap();
        assert_eq!(format!("{url:?}"), "postgres://one:5432,two:6000/store");
        assert_eq!(url.config.get_password(), Some(&b"hu@sh"[..]));
        for bad in [
            "postgres://ann:x@hush@host/store",
            "postgres://ann:1/hush@host/store",
            "postgres://ann:x?hush@host/store",
            "postgres://ann:hush",
            "postgres://host/store?hush=1",
            "mysql://ann:hush@host/store",
            "host=db password=hush",
        ] {
            let error = bad.parse::<DatabaseUrl>().unwrap_err();
            assert!(!error.contains("hush"), "{bad}: {error}");
        }
    }

    #[test]
    fn naming_an_authority_has_the_certificate_checked() {
        let url: DatabaseUrl = "postgres://db/x?sslrootcert=%2Fca.crt".parse().unwrap();
        assert_eq!(url.config.get_ssl_mode(), SslMode::Require);
        assert!(matches!(url.trust, Trust::File(path) if path == *"/ca.crt"));
    }
}
