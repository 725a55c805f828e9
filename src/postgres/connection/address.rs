//! Where the source is, worked out as libpq would.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::conninfo::{self, Parameters, choice};
use super::pgpass;
use super::tls::Tls;
use crate::config::{Environment, Password, Settings, read_hash_key};
use crate::error::{Error, Kind, Result, suggestion};
use crate::value::HashKey;

pub(in crate::postgres) const APPLICATION_NAME: &str = "walgraph";
/// A setting that is sent with the login. PostgreSQL keeps it; a pooler drops or refuses it.
pub(in crate::postgres) const DIRECT_MARK: &str = "walgraph.direct";

/// The parameters of libpq that walgraph heeds, each with its environment variable if it has one.
const PARAMETERS: &[(&str, &str)] = &[
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("dbname", "PGDATABASE"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslpassword", ""),
    ("sslcrl", "PGSSLCRL"),
    ("sslsni", "PGSSLSNI"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("channel_binding", "PGCHANNELBINDING"),
];

/// The parameters that walgraph cannot heed, each with its variable and the values that ask for nothing. To ignore one
/// would lead to another server, or to a connection that is less safe than was asked for.
const UNSUPPORTED: &[(&str, &str, &[&str])] = &[
    ("service", "PGSERVICE", &[]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("requiressl", "PGREQUIRESSL", &["0"]),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", &["TLSv1.3"]),
];

/// The parameters that walgraph decides for itself.
const OVERRULED: &[&str] = &[
    "application_name",
    "fallback_application_name",
    "client_encoding",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_count",
    "tcp_user_timeout",
    "target_session_attrs",
    "load_balance_hosts",
    "replication",
    "sslcompression",
];

#[derive(Clone)]
pub struct SourceAddress {
    /// The servers, in the order in which they are tried.
    pub(in crate::postgres) endpoints: Vec<Endpoint>,
}

#[derive(Clone)]
pub(in crate::postgres) struct Endpoint {
    /// A name, an IP address, or the folder of a Unix socket.
    pub host: String,
    /// The name that the server's certificate must be for. It differs from the host if `hostaddr` is given.
    pub name: String,
    pub port: u16,
    pub user: String,
    /// Without one, `passfile` is searched.
    password: Option<Password>,
    passfile: PathBuf,
    pub database: String,
    pub options: String,
    pub tls: Tls,
    pub binding: Binding,
    pub connect_limit: Duration,
    pub silence_limit: Duration,
    pub max_row_bytes: usize,
    pub hash_key: Option<HashKey>,
}

/// Whether SCRAM is tied to the TLS connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::postgres) enum Binding {
    Disable,
    Prefer,
    Require,
}

impl Endpoint {
    /// The password as it is now.
    pub fn password(&self) -> Result<Option<String>> {
        let find =
            |host| pgpass::find(&self.passfile, [host, &self.port.to_string(), &self.database, &self.user]);
        match &self.password {
            Some(password) => password.get().map(Some),
            None => Ok(find(&self.name).or_else(|| find("localhost").filter(|_| self.name.starts_with('/')))),
        }
    }

    /// As [`Password::judge`].
    pub fn judge(&self, error: Error) -> Error {
        match &self.password {
            Some(password) => password.judge(error),
            None => error,
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PostgreSQL at {}:{}", self.host, self.port)
    }
}

/// Shows the address without the user and the password.
impl fmt::Display for SourceAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts =
            Vec::from_iter(self.endpoints.iter().map(|it| format!("{}:{}", it.host, it.port))).join(",");
        write!(f, "{hosts}/{}", self.endpoints.first().map_or("", |it| &it.database))
    }
}

impl SourceAddress {
    pub fn new(settings: &Settings, environment: &Environment) -> Result<Self> {
        let mut given = conninfo::parse(&settings.source).map_err(wrong)?;
        refuse_others(&given, environment)?;
        let file = settings.source_password_file.as_deref().filter(|_| !given.contains_key("password"));
        let in_file = file.map(Password::in_file).transpose()?;
        for (name, variable) in PARAMETERS {
            if let Some(value) = environment.get(*variable) {
                given.entry((*name).into()).or_insert_with(|| value.clone());
            }
        }
        given.retain(|_, value| !value.is_empty());
        if settings.source.is_empty()
            && ["host", "hostaddr", "dbname"].iter().all(|it| !given.contains_key(*it))
        {
            return Err(Kind::Usage
                .because("no source is given")
                .remedy("add --source postgres://user@host/database, or set `source` in the --config file"));
        }
        Ok(Self { endpoints: endpoints(&given, in_file, settings, environment)? })
    }
}

/// Refuses the parameters that are neither heeded nor overruled.
fn refuse_others(given: &Parameters, environment: &Environment) -> Result<()> {
    for &(name, variable, harmless) in UNSUPPORTED {
        let value = given.get(name).or(environment.get(variable));
        if value.is_some_and(|it| !it.is_empty() && !harmless.contains(&it.as_str())) {
            return Err(wrong(format!("walgraph does not support `{name}`"))
                .remedy(format!("leave it out, and unset {variable}")));
        }
    }
    let known = || {
        PARAMETERS
            .iter()
            .map(|it| it.0)
            .chain(UNSUPPORTED.iter().map(|it| it.0))
            .chain(OVERRULED.iter().copied())
    };
    let Some(unknown) = given.keys().find(|key| known().all(|name| name != *key)) else { return Ok(()) };
    // With an @ in a value, the unknown name is most likely the rest of a password that has both @ and ? in it.
    if given.iter().any(|(name, value)| name != "password" && name != "user" && value.contains('@')) {
        return Err(wrong("an option after its ? is unknown"));
    }
    let remedy = suggestion(unknown, known(), "leave it out");
    Err(wrong(format!("walgraph has no option `{unknown}`")).remedy(remedy))
}

fn wrong(cause: impl fmt::Display) -> Error {
    Kind::Usage.because(format!("the source's address is wrong: {cause}")).remedy(
        "write postgres://user:password@host:port/database, with / ? % and @ in a password as %2F %3F %25 and %40",
    )
}

fn endpoints(
    given: &Parameters,
    in_file: Option<Password>,
    settings: &Settings,
    environment: &Environment,
) -> Result<Vec<Endpoint>> {
    let get = |name: &str| given.get(name).map(String::as_str);
    let list = |name| get(name).map_or_else(Vec::new, |list| list.split(',').collect::<Vec<_>>());
    let login = ["USER", "LOGNAME"].iter().find_map(|name| environment.get(*name)).map(String::as_str);
    let user = get("user").or(login).ok_or_else(|| wrong("it names no user"))?;
    let database = get("dbname").unwrap_or(user);
    let home = Path::new(environment.get("HOME").map_or("/nonexistent", String::as_str));
    let passfile = get("passfile").map_or_else(|| home.join(".pgpass"), PathBuf::from);
    let seconds = get("connect_timeout")
        .map_or(Ok(0), str::parse::<i32>)
        .map_err(|_| wrong("connect_timeout is no number"))?;

    let bindings =
        [("disable", Binding::Disable), ("prefer", Binding::Prefer), ("require", Binding::Require)];
    let binding = choice(given, "channel_binding", &bindings)?.unwrap_or(Binding::Prefer);
    let tls = Tls::new(given, home)?;
    let hash_key = settings.hash_key_file.as_deref().map(read_hash_key).transpose()?;

    let (hosts, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = hosts.len().max(addresses.len()).max(1);
    if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
        return Err(
            wrong("host and hostaddr are lists of different lengths").remedy("give an address for each host")
        );
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(wrong("the numbers of its ports and its hosts differ"));
    }
    let nth =
        |list: &[&str], index: usize| list.get(index).filter(|it| !it.is_empty()).map(|it| it.to_string());
    let endpoint = |index| {
        let port = nth(&ports, if ports.len() == 1 { 0 } else { index })
            .map_or(Ok(5432), |port| port.parse::<u16>());
        let port = port.map_err(|_| wrong("its port is not a number up to 65535"))?;
        let name = nth(&hosts, index).or(nth(&addresses, index)).unwrap_or_else(|| default_host(port));
        Ok(Endpoint {
            host: nth(&addresses, index).unwrap_or_else(|| name.clone()),
            port,
            user: user.into(),
            password: in_file.clone().or_else(|| get("password").map(|it| Password::Fixed(it.into()))),
            passfile: passfile.clone(),
            database: database.into(),
            options: format!("{} -c {DIRECT_MARK}=on", get("options").unwrap_or_default()),
            name: name.clone(),
            tls: tls.clone(),
            binding,
            connect_limit: match seconds {
                ..=0 => settings.timeout.min(Duration::from_secs(10)),
                _ => Duration::from_secs(seconds.unsigned_abs().into()),
            },
            silence_limit: settings.timeout,
            max_row_bytes: settings.max_row_bytes,
            hash_key: hash_key.clone(),
        })
    };
    (0..count).map(endpoint).collect()
}

fn default_host(port: u16) -> String {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    ["/var/run/postgresql", "/tmp"].into_iter().find(has_socket).unwrap_or("localhost").to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(options: &str, variables: &[(&str, &str)]) -> String {
        let settings = Settings::load(None, &Environment::new(), Vec::new()).unwrap();
        let settings = Settings { source: format!("host=db user=me {options}"), ..settings };
        let environment = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        SourceAddress::new(&settings, &environment).err().map(|error| error.to_string()).unwrap_or_default()
    }

    #[test]
    fn no_demand_is_passed_over() {
        for (options, expected) in [
            ("ssl_min_protocol_version=1.3", "use one of TLSv1, "),
            ("sslmode=require sslnegotiation=drect", "use one of postgres, direct"),
            ("gssencmode=require", "does not support `gssencmode`"),
            ("require_auth=scram-sha-256", "does not support `require_auth`"),
            ("hostaddr=127.0.0.1,::1", "different lengths"),
            ("word=x@db/app", "an option after its ? is unknown (write postgres://"),
            ("schema=public", "no option `schema` (leave it out)"),
        ] {
            assert!(fault(options, &[]).contains(expected), "{options}: {}", fault(options, &[]));
        }
        assert!(fault("", &[("PGREQUIRESSL", "1")]).contains("unset PGREQUIRESSL"));
        assert_eq!(fault("gssencmode=disable connect_timeout=-1", &[("PGGSSENCMODE", "require")]), "");
    }
}
