//! Where a database is and how to log in to it, as libpq's parameters say.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, fmt};

use socket2::TcpKeepalive;
use tokio_postgres::Config;

use super::parameters::Parameters;
use super::tls::TlsSettings;

const CONNECT_SECONDS: u32 = 3;
/// With these, the kernel gives up on a peer that has been silent for 5 s.
const KEEPALIVE_IDLE_SECONDS: u32 = 2;
const KEEPALIVE_INTERVAL_SECONDS: u32 = 1;
const KEEPALIVE_COUNT: u32 = 3;
const USER_TIMEOUT_MILLISECONDS: u32 = 5000;

/// A PostgreSQL database, and how to log in to it. It prints as its hosts and its name.
///
/// It is parsed from libpq's form of URL. libpq's environment variables, such as `PGPASSWORD` and
/// `PGSSLMODE`, stand in for what the URL leaves out. One that cannot be followed is an error.
#[derive(Clone)]
pub struct DatabaseUrl(pub(super) Arc<Settings>);

pub(super) struct Settings {
    pub(super) servers: Vec<Server>,
    pub(super) shuffle_servers: bool,
    /// The place in `servers` and the address of the one that last took a connection.
    pub(super) last_reached: Mutex<Option<(usize, Option<SocketAddr>)>>,
    /// The user, the database, any password, and what else the server is told at the start.
    pub(super) login: Config,
    pub(super) passfile: Option<PathBuf>,
    pub(super) tls: TlsSettings,
    /// This is for each address of each server.
    pub(super) connect_timeout: Duration,
    pub(super) keepalive: Option<TcpKeepalive>,
    #[cfg_attr(
        not(target_os = "linux"),
        allow(dead_code, reason = "only Linux has it")
    )]
    pub(super) user_timeout: Duration,
}

pub(super) struct Server {
    /// A name, an IP address, or the folder of a Unix socket.
    pub(super) host: String,
    /// With this, the host is not looked up.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
}

impl FromStr for DatabaseUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let given = Parameters::read(text, |name| env::var_os(name), env::home_dir())?;
        Self::new(&given)
    }
}

impl DatabaseUrl {
    fn new(given: &Parameters) -> Result<Self, String> {
        let number = |name, default| Ok::<_, String>(given.positive(name)?.unwrap_or(default));
        let seconds =
            |name, default| number(name, default).map(|it| Duration::from_secs(it.into()));
        let keepalive = TcpKeepalive::new()
            .with_time(seconds("keepalives_idle", KEEPALIVE_IDLE_SECONDS)?)
            .with_interval(seconds("keepalives_interval", KEEPALIVE_INTERVAL_SECONDS)?)
            .with_retries(number("keepalives_count", KEEPALIVE_COUNT)?);
        let keeps_alive =
            given.bytes("keepalives").is_none() || given.positive("keepalives")?.is_some();
        let user_timeout = number("tcp_user_timeout", USER_TIMEOUT_MILLISECONDS)?;
        let order = given.one_of("load_balance_hosts", &["disable", "random"])?;
        Ok(Self(Arc::new(Settings {
            servers: servers(given)?,
            shuffle_servers: order == Some("random"),
            last_reached: Mutex::default(),
            login: login(given)?,
            passfile: given.path("passfile").or_else(|| given.in_home(".pgpass")),
            tls: TlsSettings::new(given)?,
            connect_timeout: seconds("connect_timeout", CONNECT_SECONDS)?,
            keepalive: keeps_alive.then_some(keepalive),
            user_timeout: Duration::from_millis(user_timeout.into()),
        })))
    }
}

fn servers(given: &Parameters) -> Result<Vec<Server>, String> {
    let (hosts, addresses) = (given.list("host")?, given.list("hostaddr")?);
    let (ports, count) = (given.list("port")?, hosts.len().max(addresses.len()).max(1));
    let wrong = |name, what| format!("{} must have {what}", given.given_as(name));
    let bad_addresses = || wrong("hostaddr", "one IP address for each host");
    let bad_ports = || wrong("port", "one number up to 65535, or one for each host");
    if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
        return Err(bad_addresses());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(bad_ports());
    }
    let server = |place| {
        let [host, address, port] = [
            hosts.get(place),
            addresses.get(place),
            ports.get(place).or(ports.first()),
        ]
        .map(|item| item.copied().filter(|it| !it.is_empty()));
        let no_host = "a host is missing: write postgres://USER@HOST/DATABASE, or set PGHOST";
        Ok(Server {
            host: host.or(address).ok_or(no_host)?.into(),
            address: (address.map(str::parse).transpose()).map_err(|_| bad_addresses())?,
            port: port.map_or(Ok(5432), str::parse).map_err(|_| bad_ports())?,
        })
    };
    (0..count).map(server).collect()
}

fn login(given: &Parameters) -> Result<Config, String> {
    let user = match given.text("user")? {
        Some(user) => user.to_owned(),
        None => whoami::username()
            .map_err(|_| "a user is missing: write postgres://USER@HOST/DATABASE, or set PGUSER")?,
    };
    let name = (given.text("application_name")?).or(given.text("fallback_application_name")?);
    let mut login = Config::new();
    login.dbname(given.text("dbname")?.unwrap_or(&user));
    login.user(user);
    login.application_name(name.unwrap_or("planaria"));
    if let Some(password) = given.bytes("password") {
        login.password(password);
    }
    if let Some(options) = given.text("options")? {
        login.options(options);
    }
    Ok(login)
}

impl Server {
    /// The path of its Unix socket, if that is how it is reached.
    pub(super) fn socket_file(&self) -> Option<PathBuf> {
        let is_folder = self.address.is_none() && self.host.starts_with('/');
        is_folder.then(|| format!("{}/.s.PGSQL.{}", self.host, self.port).into())
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.replace('/', "%2F") {
            host if host.contains(':') => write!(f, "[{host}]:{}", self.port),
            host => write!(f, "{host}:{}", self.port),
        }
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers = Vec::from_iter(self.0.servers.iter().map(Server::to_string)).join(",");
        let name = self.0.login.get_dbname().unwrap_or_default();
        write!(f, "postgres://{servers}/{name}")
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::SslMode;

    use super::*;
    use crate::Trust;

    fn parse(url: &str, variables: &[(&str, &str)]) -> Result<DatabaseUrl, String> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        DatabaseUrl::new(&Parameters::read(url, variable, None)?)
    }

    #[test]
    fn no_part_of_a_password_is_shown() {
        let url = "postgres://ann:hu%40sh@one,two:6000/store?sslmode=require&connect_timeout=4";
        let url = parse(url, &[]).unwrap();
        assert_eq!(format!("{url:?}"), "postgres://one:5432,two:6000/store");
        assert_eq!(url.0.login.get_password(), Some(&b"hu@sh"[..]));
        for bad in [
            "postgres://ann:x@hush@host/store",
            "postgres://ann:1/hush@host/store",
            "postgres://ann:x?hush@host/store",
            "postgres://ann:hush",
            "postgres://host/store?hush=1",
            "postgres://host/store?sslpassword=hush",
            "mysql://ann:hush@host/store",
            "host=db password=hush",
        ] {
            let error = parse(bad, &[]).unwrap_err();
            assert!(!error.contains("hush"), "{bad}: {error}");
        }
    }

    #[test]
    fn naming_an_authority_has_the_certificate_checked() {
        let url = parse("postgres://ann@db/x?sslrootcert=%2Fca.crt", &[]).unwrap();
        assert_eq!(url.0.tls.mode, SslMode::Require);
        assert!(matches!(&url.0.tls.trust, Trust::File(path) if *path == *"/ca.crt"));
    }

    #[test]
    fn variables_fill_in_only_what_the_url_leaves_out() {
        let variables = [("PGHOST", "a,b"), ("PGPORT", "7"), ("PGUSER", "ann")];
        for (url, shown) in [
            ("postgres://", "a:7,b:7/ann"),
            ("postgres://bob@db", "db:7/bob"),
            ("postgres://[::1]:8/x", "[::1]:8/x"),
            ("postgres://c,d/x", "c:5432,d:5432/x"),
            ("postgres://db/x?host=/run&dbname=y", "%2Frun:7/y"),
        ] {
            let url = parse(url, &variables).unwrap();
            assert_eq!(url.to_string(), format!("postgres://{shown}"));
        }
    }
}
