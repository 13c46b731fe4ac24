//! libpq's connection parameters, from a URL and from the environment. Any value may be part of a
//! password, so no message repeats one.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use percent_encoding::percent_decode_str;

const FORM: &str = "this is not a URL like postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=\
                    verify-full. In a password, write @ as %40, / as %2F and ? as %3F";

/// The parameters that are followed, each with its environment variable if it has one.
const FOLLOWED: &[(&str, &str)] = &[
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("fallback_application_name", ""),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("keepalives_count", ""),
    ("tcp_user_timeout", ""),
    ("channel_binding", "PGCHANNELBINDING"),
    ("sslmode", "PGSSLMODE"),
    ("requiressl", "PGREQUIRESSL"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslsni", "PGSSLSNI"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
];

/// These change nothing here. The catalog holds bytes, TLS is never compressed, and a server that
/// asks for GSSAPI gets an error.
const WITHOUT_EFFECT: &[&str] = &[
    "client_encoding",
    "sslcompression",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
    "max_protocol_version",
];

/// These are refused, unless they have one of the values in the third column.
const RESTRICTED: &[(&str, &str, &[&str])] = &[
    (
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        &["any", "read-write", "primary"],
    ),
    ("sslcertmode", "PGSSLCERTMODE", &["allow", "disable"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("min_protocol_version", "PGMINPROTOCOLVERSION", &["3.0"]),
    ("replication", "", &["0", "false", "off", "no"]),
    ("service", "PGSERVICE", &[]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("sslcrl", "PGSSLCRL", &[]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
    ("sslpassword", "", &[]),
    ("sslkeylogfile", "", &[]),
    ("scram_client_key", "", &[]),
    ("scram_server_key", "", &[]),
    ("oauth_issuer", "", &[]),
    ("oauth_client_id", "", &[]),
    ("oauth_client_secret", "", &[]),
    ("oauth_scope", "", &[]),
];

pub(super) struct Parameters {
    values: BTreeMap<&'static str, Value>,
    home: Option<PathBuf>,
}

struct Value {
    bytes: Vec<u8>,
    /// The name under which the user gave it: the parameter's own, or its variable's.
    given_as: &'static str,
}

impl Parameters {
    /// As in libpq, a variable counts only where the URL does not have its parameter.
    pub(super) fn read(
        url: &str,
        variable: impl Fn(&str) -> Option<OsString>,
        home: Option<PathBuf>,
    ) -> Result<Self, String> {
        let values = BTreeMap::new();
        let mut all = Self { values, home };
        all.read_url(url)?;
        for (name, given_as) in with_variables().filter(|(_, it)| !it.is_empty()) {
            if let Some(bytes) = variable(given_as).filter(|it| !it.is_empty()) {
                let bytes = bytes.into_vec();
                all.values.entry(name).or_insert(Value { bytes, given_as });
            }
        }
        for (name, _, allowed) in RESTRICTED {
            if all.text(name)?.is_some_and(|it| !allowed.contains(&it)) {
                let name = all.given_as(name);
                return Err(match allowed {
                    [] => format!("planaria does not support {name}: remove it"),
                    _ => format!("planaria supports {name} only as {}", allowed.join(" or ")),
                });
            }
        }
        Ok(all)
    }

    fn read_url(&mut self, url: &str) -> Result<(), String> {
        let (scheme, rest) = url.split_once("://").ok_or(FORM)?;
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        // A password with one of these in it would be cut there, and the rest shown as a host.
        if !matches!(scheme, "postgres" | "postgresql") || login.contains(['@', '/', '?']) {
            return Err(FORM.into());
        }
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
        let servers: Option<(Vec<_>, Vec<_>)> = servers.split(',').map(host_and_port).collect();
        let (hosts, ports) = servers.ok_or(FORM)?;
        for (name, value) in [
            ("user", user),
            ("password", password),
            ("host", &hosts.join(",")),
            ("port", &ports.join(",")),
            ("dbname", database),
        ] {
            if !value.is_empty() {
                self.set(name, value);
            }
        }
        for (place, pair) in (1..).zip(query.split('&').filter(|it| !it.is_empty())) {
            let unknown = || format!("{FORM}; or its parameter number {place} is not libpq's");
            let (name, value) = match pair.split_once('=').ok_or_else(unknown)? {
                ("ssl", "true") => ("sslmode", "require"),
                ("keepalives_retries", count) => ("keepalives_count", count),
                other => other,
            };
            let name = percent_decode_str(name).decode_utf8_lossy();
            match with_variables().find(|(known, _)| *known == name) {
                Some((name, _)) => self.set(name, value),
                None if WITHOUT_EFFECT.contains(&&*name) => {}
                None => return Err(unknown()),
            }
        }
        Ok(())
    }

    fn set(&mut self, name: &'static str, encoded: &str) {
        let (bytes, given_as) = (percent_decode_str(encoded).collect(), name);
        self.values.insert(name, Value { bytes, given_as });
    }

    /// What a message should call a parameter.
    pub(super) fn given_as(&self, name: &'static str) -> &'static str {
        self.values.get(name).map_or(name, |it| it.given_as)
    }

    pub(super) fn bytes(&self, name: &str) -> Option<&[u8]> {
        let bytes = self.values.get(name).map(|it| &it.bytes[..]);
        bytes.filter(|it| !it.is_empty())
    }

    pub(super) fn text(&self, name: &'static str) -> Result<Option<&str>, String> {
        let text = self.bytes(name).map(str::from_utf8).transpose();
        text.map_err(|_| format!("{} is not UTF-8", self.given_as(name)))
    }

    /// The items between a value's commas.
    pub(super) fn list(&self, name: &'static str) -> Result<Vec<&str>, String> {
        Ok(Vec::from_iter(
            self.text(name)?.into_iter().flat_map(|it| it.split(',')),
        ))
    }

    pub(super) fn path(&self, name: &str) -> Option<PathBuf> {
        self.bytes(name).map(|it| OsStr::from_bytes(it).into())
    }

    /// One of the files that libpq looks for in the user's home folder, if it is there.
    pub(super) fn in_home(&self, file: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(file)).filter(|path| path.exists())
    }

    /// A number above zero. As in libpq, any other number stands for the default.
    pub(super) fn positive(&self, name: &'static str) -> Result<Option<u32>, String> {
        let number = self.text(name)?.map(str::parse::<i32>).transpose();
        let number = number.map_err(|_| format!("{} must be a number", self.given_as(name)))?;
        Ok(number.filter(|&it| it > 0).map(i32::unsigned_abs))
    }

    /// The one of these words that a parameter is set to.
    pub(super) fn one_of(
        &self,
        name: &'static str,
        words: &[&'static str],
    ) -> Result<Option<&'static str>, String> {
        let chosen = self.values.get(name).map(|value| {
            let is_it = |word: &&str| word.as_bytes().eq_ignore_ascii_case(&value.bytes);
            let wrong = || format!("{} must be one of {}", value.given_as, words.join(", "));
            words.iter().copied().find(is_it).ok_or_else(wrong)
        });
        chosen.transpose()
    }
}

fn with_variables() -> impl Iterator<Item = (&'static str, &'static str)> {
    let restricted = RESTRICTED
        .iter()
        .map(|&(name, variable, _)| (name, variable));
    FOLLOWED.iter().copied().chain(restricted)
}

/// Either may be empty.
fn host_and_port(server: &str) -> Option<(&str, &str)> {
    let (host, port) = match server.strip_prefix('[') {
        Some(rest) => match rest.split_once(']')? {
            (host, "") => (host, ""),
            (host, rest) => (host, rest.strip_prefix(':')?),
        },
        None => server.split_once(':').unwrap_or((server, "")),
    };
    let is_number = port.bytes().all(|it| it.is_ascii_digit());
    is_number.then_some((host, port))
}
