//! A broker with a listener for each way of securing Kafka, and certificates that are made for it.

use std::sync::LazyLock;

use crate::Broker;
use crate::server::{Server, free_ports, run, shared};

/// Each mechanism, and the password that the user `loader` has for it.
pub const LOGINS: [(&str, &str); 3] = [
    ("PLAIN", "plain-Sesame-1"),
    ("SCRAM-SHA-256", "scram-Sesame-256"),
    ("SCRAM-SHA-512", "scram-Sesame-512"),
];

/// That of `client.key`.
pub const KEY_PASSWORD: &str = "key-Sesame-7";

/// The broker trusts `root`. That has signed `middle`, which has signed `client`. `stranger` is
/// signed by `other`. `client.plain` is the client's key with no password.
const CERTIFICATES: &str = r#"
    ec="-newkey ec -pkeyopt ec_paramgen_curve:P-256"
    make() { name=$1; shift; openssl req -x509 -nodes -days 36500 -subj "/CN=$name" -keyout "$name.key" -out "$name.crt" "$@"; }
    leaf() { name=$1 signer=$2; shift 2; make "$name" -CA "$signer.crt" -CAkey "$signer.key" -addext basicConstraints=CA:FALSE "$@"; }
    make root $ec
    make other $ec
    make middle $ec -CA root.crt -CAkey root.key
    leaf broker root $ec -addext subjectAltName=IP:127.0.0.1
    leaf misnamed root $ec -addext subjectAltName=DNS:elsewhere.invalid
    leaf stranger other $ec
    leaf client middle -newkey rsa:2048
    mv client.key client.plain
    openssl pkey -in client.plain -aes256 -passout "pass:$0" -out client.key
    cat client.crt middle.crt >client.chain
    for name in broker misnamed; do cat $name.key $name.crt >$name.pem; done
openssl genrsa -out issuer.pem 2048
modulus=$(openssl rsa -in issuer.pem -noout -modulus | cut -d= -f2 | basenc --base16 -d | basenc --base64url -w0 | tr -d =)
printf '{"keys":[{"kty":"RSA","kid":"k","alg":"RS256","use":"sig","e":"AQAB","n":"%s"}]}' "$modulus" >keys.json
"#;

/// Prints a token that `issuer.pem` has signed.
const TOKEN: &str = r#"
encode() { basenc --base64url -w0 | tr -d =; }
now=$(date +%s)
text=$(printf '{"alg":"RS256","kid":"k"}' | encode).$(printf '{"sub":"loader","aud":"%s","iat":%d,"exp":%d}' "$0" "$now" $((now + $1)) | encode)
printf '%s.%s' "$text" "$(printf %s "$text" | openssl dgst -sha256 -sign issuer.pem | encode)"
"#;

/// Each field is the address of a listener.
pub struct SecuredBroker {
    /// Its own listener has no security.
    pub open: Broker,
    pub tls: String,
    pub mutual: String,
    /// Its certificate is for another host.
    pub misnamed: String,
    pub sasl: String,
    pub sasl_tls: String,
    /// It takes the tokens that [`SecuredBroker::token`] signs, and has each connection log in again every few seconds.
    pub oauth: String,
}

impl SecuredBroker {
    /// The one that all tests of a process share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<SecuredBroker> = LazyLock::new(SecuredBroker::start);
        shared(&SHARED)
    }

    /// The path of a certificate or a key, such as `root.crt`.
    pub fn file(&self, name: &str) -> String {
        self.open.server.folder.join(name).display().to_string()
    }

    /// A JWT for this audience that expires in so many seconds.
    pub fn token(&self, audience: &str, seconds: u32) -> String {
        run(&["sh", "-ec", TOKEN, audience, &seconds.to_string()], &self.open.server.folder)
    }

    fn start() -> Self {
        let (server, [open, controller, ports @ ..]) = (Server::new(), free_ports::<8>());
        run(&["sh", "-ec", CERTIFICATES, KEY_PASSWORD], &server.folder);
        let [tls, mutual, misnamed, sasl, sasl_tls, oauth] =
            ports.map(|port| format!("127.0.0.1:{port}"));
        let listeners = format!(
            ",TLS://{tls},MUTUAL://{mutual},MISNAMED://{misnamed},SASL://{sasl},BOTH://{sasl_tls},OAUTH://{oauth}"
        );
        let mut settings =
            "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,\
                TLS:SSL,MUTUAL:SSL,MISNAMED:SSL,SASL:SASL_PLAINTEXT,BOTH:SASL_SSL,OAUTH:SASL_PLAINTEXT\n\
             ssl.keystore.type=PEM\nssl.keystore.location=broker.pem\n\
             ssl.truststore.type=PEM\nssl.truststore.location=root.crt\n\
             listener.name.misnamed.ssl.keystore.location=misnamed.pem\n\
             listener.name.mutual.ssl.client.auth=required\nnum.network.threads=1\n\
             sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512\n"
                .to_owned();
        let keys = format!("file://{}/keys.json", server.folder.display());
        server.write("jvm", format!("-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"));
        settings += &format!(
            "listener.name.oauth.sasl.enabled.mechanisms=OAUTHBEARER\n\
             listener.name.oauth.oauthbearer.sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;\n\
             listener.name.oauth.oauthbearer.sasl.server.callback.handler.class=\
             org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler\n\
             listener.name.oauth.oauthbearer.connections.max.reauth.ms=3000\n\
             sasl.oauthbearer.jwks.endpoint.url={keys}\nsasl.oauthbearer.expected.audience=kafka\nsasl.oauthbearer.clock.skew.seconds=0\n"
        );
        let mut formats = Vec::new();
        for (mechanism, password) in LOGINS {
            let module = match mechanism {
                "PLAIN" => format!("plain.PlainLoginModule required user_loader=\"{password}\""),
                _ => {
                    formats
                        .push(format!("--add-scram={mechanism}=[name=loader,password={password}]"));
                    "scram.ScramLoginModule required".to_owned()
                }
            };
            for listener in ["sasl", "both"] {
                settings += &format!(
                    "listener.name.{listener}.{}.sasl.jaas.config=org.apache.kafka.common.security.{module};\n",
                    mechanism.to_lowercase()
                );
            }
        }
        let formats: Vec<&str> = formats.iter().map(String::as_str).collect();
        let open = Broker::start_in(server, [open, controller], &listeners, &settings, &formats);
        Self { open, tls, mutual, misnamed, sasl, sasl_tls, oauth }
    }
}
