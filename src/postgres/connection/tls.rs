//! TLS as libpq does it, and with its library: rustls refuses the self-signed, version 1 and
//! common-name-only certificates that PostgreSQL's own manual teaches people to make.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::pin::Pin;

use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslMode, SslVerifyMode, SslVersion,
};
use openssl::x509::store::X509Lookup;
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509Ref, X509VerifyResult};
use tokio::net::TcpStream;
use tokio_openssl::SslStream;

use super::conninfo::{Parameters, choice};
use crate::error::{Error, Kind, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: &[(&str, Mode)] = &[
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

const VERSIONS: &[(&str, SslVersion)] = &[
    ("TLSv1", SslVersion::TLS1),
    ("TLSv1.1", SslVersion::TLS1_1),
    ("TLSv1.2", SslVersion::TLS1_2),
    ("TLSv1.3", SslVersion::TLS1_3),
];

/// The TLS settings. The files are read for each connection, so that renewed certificates need no restart.
#[derive(Clone)]
pub struct Tls {
    pub mode: Mode,
    /// Whether the handshake comes first, with no SSLRequest before it.
    pub is_direct: bool,
    authorities: Option<Authorities>,
    revocations: Option<PathBuf>,
    identity: Option<Identity>,
    sends_name: bool,
    oldest_version: SslVersion,
}

#[derive(Clone, PartialEq)]
enum Authorities {
    System,
    File(PathBuf),
}

#[derive(Clone)]
struct Identity {
    certificate: PathBuf,
    key: PathBuf,
    passphrase: String,
}

impl Tls {
    /// Whether the client shows a certificate of its own.
    pub fn has_certificate(&self) -> bool {
        self.identity.is_some()
    }

    pub fn new(given: &Parameters, home: &Path) -> Result<Self> {
        let get = |name: &str| given.get(name).map(String::as_str);
        let wrong =
            |cause: &str, remedy| Err(Kind::Usage.because(format!("the source's {cause}")).remedy(remedy));
        let usual = |name: &str| home.join(".postgresql").join(name);
        let file =
            |name, default| get(name).map(PathBuf::from).or(Some(usual(default)).filter(|it| it.exists()));
        let authorities = match get("sslrootcert") {
            Some("system") => Some(Authorities::System),
            _ => file("sslrootcert", "root.crt").map(Authorities::File),
        };
        let is_public = authorities == Some(Authorities::System);
        let mode = choice(given, "sslmode", MODES)?.unwrap_or(if is_public {
            Mode::VerifyFull
        } else {
            Mode::Prefer
        });
        // Anyone can get a certificate from a public authority, so only its name proves anything.
        if is_public && mode != Mode::VerifyFull {
            return wrong("sslmode is too weak for sslrootcert=system", "use sslmode=verify-full");
        }
        if mode >= Mode::VerifyCa && authorities.is_none() {
            return wrong("sslmode has no authority to check", "add sslrootcert=FILE, or sslrootcert=system");
        }
        let is_direct =
            choice(given, "sslnegotiation", &[("postgres", false), ("direct", true)])?.unwrap_or(false);
        if is_direct && mode < Mode::Require {
            return wrong("sslmode is too weak for sslnegotiation=direct", "use sslmode=require or stronger");
        }
        let identity = file("sslcert", "postgresql.crt").map(|certificate| Identity {
            certificate,
            key: get("sslkey").map_or_else(|| usual("postgresql.key"), PathBuf::from),
            passphrase: get("sslpassword").unwrap_or_default().to_owned(),
        });
        let tls = Self {
            mode,
            is_direct,
            authorities,
            revocations: file("sslcrl", "root.crl"),
            identity,
            sends_name: get("sslsni").is_none_or(|it| it.starts_with('1')),
            oldest_version: choice(given, "ssl_min_protocol_version", VERSIONS)?
                .unwrap_or(SslVersion::TLS1_2),
        };
        // The files are checked now, since later `prefer` would answer one that cannot be read by going without TLS.
        if mode != Mode::Disable {
            tls.context()?;
        }
        Ok(tls)
    }

    pub async fn handshake(&self, socket: TcpStream, host: &str) -> Result<SslStream<TcpStream>> {
        let context = self.context()?;
        let mut ssl = Ssl::new(&context)?;
        if self.sends_name && host.parse::<IpAddr>().is_err() {
            ssl.set_hostname(host)?;
        }
        let mut stream = SslStream::new(ssl, socket)?;
        if let Err(error) = Pin::new(&mut stream).connect().await {
            return Err(match (stream.ssl().verify_result(), error.ssl_error()) {
                (verdict, _) if verdict != X509VerifyResult::OK && self.authorities.is_some() => Kind::Refused
                    .because(format!("its certificate is not trusted: {}", verdict.error_string()))
                    .remedy("sslrootcert must name the authority that signed a current certificate of the server"),
                (_, Some(stack)) => stack.clone().into(),
                (_, None) => Kind::Unreachable.because(format!("the TLS handshake was cut off: {error}")),
            });
        }
        let is_named =
            stream.ssl().peer_certificate().is_some_and(|certificate| is_for_host(&certificate, host));
        if self.mode == Mode::VerifyFull && !is_named {
            return Err(Kind::Refused
                .because(format!("its certificate is not for the host name {host}"))
                .remedy("use a name that the certificate has, or sslmode=verify-ca"));
        }
        Ok(stream)
    }

    fn context(&self) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls_client())?;
        context.set_min_proto_version(Some(self.oldest_version))?;
        context.set_alpn_protos(b"\x0apostgresql")?;
        context.set_mode(SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::ENABLE_PARTIAL_WRITE);
        if let Some(authorities) = &self.authorities {
            context.set_verify(SslVerifyMode::PEER);
            authorities.add_to(&mut context)?;
            if let Some(file) = &self.revocations {
                let store = context.cert_store_mut();
                let loaded = store.add_lookup(X509Lookup::file())?.load_crl_file(file, SslFiletype::PEM);
                loaded.map_err(unusable("sslcrl", file))?;
                store.set_flags(X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL)?;
            }
        }
        self.identity.iter().try_for_each(|identity| identity.add_to(&mut context))?;
        Ok(context.build())
    }
}

impl Authorities {
    fn add_to(&self, context: &mut SslContextBuilder) -> Result<()> {
        match self {
            Self::System => Ok(context.set_default_verify_paths()?),
            Self::File(file) => context.set_ca_file(file).map_err(unusable("sslrootcert", file)),
        }
    }
}

impl Identity {
    fn add_to(&self, context: &mut SslContextBuilder) -> Result<()> {
        context
            .set_certificate_chain_file(&self.certificate)
            .map_err(unusable("sslcert", &self.certificate))?;
        let bytes = std::fs::read(&self.key)
            .map_err(|error| Kind::Usage.because(format!("sslkey {}: {error}", self.key.display())))?;
        let key = PKey::private_key_from_pem_passphrase(&bytes, self.passphrase.as_bytes())
            .or_else(|error| PKey::private_key_from_der(&bytes).map_err(|_| error));
        key.and_then(|key| context.set_private_key(&key))
            .and_then(|()| context.check_private_key())
            .map_err(unusable("sslkey", &self.key))
            .map_err(|error| {
                error.remedy("it must be the key of sslcert; if it is encrypted, give sslpassword")
            })
    }
}

fn unusable(option: &str, file: &Path) -> impl FnOnce(ErrorStack) -> Error {
    let subject = format!("{option} {}", file.display());
    let absence = std::fs::File::open(file).err().map(|error| error.to_string());
    move |stack| {
        let cause = absence.unwrap_or_else(|| reason(&stack).to_owned());
        Kind::Usage.because(format!("{subject}: {cause}")).remedy("it must be a readable file in PEM format")
    }
}

fn reason(stack: &ErrorStack) -> &str {
    stack.errors().first().and_then(|error| error.reason()).unwrap_or("no reason is given")
}

impl From<ErrorStack> for Error {
    fn from(stack: ErrorStack) -> Self {
        // A handshake also fails when the server goes down in the middle of it.
        let kind = if reason(&stack).contains("unexpected eof") { Kind::Unreachable } else { Kind::Refused };
        kind.because(format!("TLS failed: {}", reason(&stack))).remedy("check sslmode, sslcert and sslkey")
    }
}

/// Whether the certificate is for `host`, by libpq's rule: any alternative name counts, and the common name unless
/// there is an alternative name of the host's own kind.
fn is_for_host(certificate: &X509Ref, host: &str) -> bool {
    let address = host.parse().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_own_kind = false;
    for name in certificate.subject_alt_names().iter().flatten() {
        if name.dnsname().is_some_and(|name| covers(name, host))
            || address.is_some() && name.ipaddress() == address.as_deref()
        {
            return true;
        }
        has_own_kind |= if address.is_some() { name.ipaddress().is_some() } else { name.dnsname().is_some() };
    }
    let common = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
    !has_own_kind
        && common.is_some_and(|it| str::from_utf8(it.data().as_slice()).is_ok_and(|it| covers(it, host)))
}

/// Whether a certificate's name matches `host`. A wildcard stands for the first label, and for no more.
fn covers(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((label, rest))) => !label.is_empty() && domain.eq_ignore_ascii_case(rest),
        _ => name.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use super::covers;

    #[test]
    fn a_wildcard_covers_one_label() {
        let hosts = ["DB.example.org", "a.db.example.org", "example.org", ".example.org"];
        assert_eq!(hosts.map(|host| covers("*.example.org", host)), [true, false, false, false]);
    }
}
