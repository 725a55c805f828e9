//! The files for TLS to the graph. The driver passes over a bad one, or panics, so they are checked here.

use std::path::{Path, PathBuf};

use neo4rs::ConfigBuilder;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::Settings;
use crate::error::{Kind, Result};

#[derive(Clone)]
pub struct TlsFiles {
    /// The certificate authorities to trust, in place of the system's.
    authorities: Option<PathBuf>,
    /// The client's certificate and its key.
    identity: Option<(PathBuf, PathBuf)>,
}

impl TlsFiles {
    pub fn new(settings: &Settings, scheme: &str) -> Result<Self> {
        let wrong = |cause: &str, remedy| Err(Kind::Usage.because(cause).remedy(remedy));
        let identity = match (&settings.graph_cert_file, &settings.graph_key_file) {
            (Some(certificate), Some(key)) => Some((certificate.clone(), key.clone())),
            (None, None) => None,
            _ => return wrong("graph_cert_file and graph_key_file go together", "give both, or neither"),
        };
        let files = Self { authorities: settings.graph_ca_file.clone(), identity };
        if files.authorities.is_some() && !scheme.ends_with("+s")
            || files.identity.is_some() && !scheme.contains('+')
        {
            return wrong(
                "the graph's address makes no use of its TLS files",
                "start it with bolt+s:// or neo4j+s://",
            );
        }
        files.check().map(|()| files)
    }

    pub fn apply(&self, config: ConfigBuilder) -> Result<ConfigBuilder> {
        self.check()?;
        Ok(match (&self.authorities, &self.identity) {
            (authorities, Some((certificate, key))) => {
                config.with_mutual_tls_validation(authorities.as_ref(), certificate, key)
            }
            // Despite its name, this takes the authorities.
            (Some(authorities), None) => config.with_client_certificate(authorities),
            (None, None) => config,
        })
    }

    fn check(&self) -> Result<()> {
        self.authorities
            .iter()
            .try_for_each(|file| holds::<CertificateDer>("graph_ca_file", file, "a certificate"))?;
        let Some((certificate, key)) = &self.identity else { return Ok(()) };
        holds::<CertificateDer>("graph_cert_file", certificate, "a certificate")?;
        holds::<PrivateKeyDer>("graph_key_file", key, "an unencrypted key")
    }
}

fn holds<T: PemObject>(setting: &str, file: &Path, what: &str) -> Result<()> {
    let cause = match std::fs::read(file) {
        Ok(bytes) if T::from_pem_slice(&bytes).is_ok() => return Ok(()),
        Ok(_) => "it holds none".to_owned(),
        Err(error) => error.to_string(),
    };
    let error = Kind::Usage.because(format!("{setting} {} must be {what}, but: {cause}", file.display()));
    Err(error.remedy("name a readable file in PEM format"))
}
