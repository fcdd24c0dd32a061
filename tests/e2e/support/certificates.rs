use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

/// A certificate authority with its PEM files.
pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    dir: TempDir,
}

impl Authority {
    pub fn create() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority = Self {
            issuer: CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
            dir: tempfile::tempdir().unwrap(),
        };
        fs::write(authority.path(), authority.issuer.pem()).unwrap();
        authority
    }

    pub fn path(&self) -> String {
        self.file("ca.pem")
    }

    /// The paths of a new certificate with this common name, valid for loopback, and of its key.
    pub fn issue(&self, name: &str) -> (String, String) {
        let (mut params, key) = (
            CertificateParams::new(["127.0.0.1".to_owned(), "localhost".to_owned()]).unwrap(),
            KeyPair::generate().unwrap(),
        );
        params.distinguished_name.push(DnType::CommonName, name);
        let paths = (self.file(&format!("{name}.pem")), self.file(&format!("{name}.key")));
        fs::write(&paths.0, params.signed_by(&key, &self.issuer).unwrap().pem()).unwrap();
        fs::write(&paths.1, key.serialize_pem()).unwrap();
        paths
    }

    fn file(&self, name: &str) -> String {
        self.dir.path().join(name).display().to_string()
    }
}
