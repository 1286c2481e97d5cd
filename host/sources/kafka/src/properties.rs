//! The settings of a Kafka client as its user has them, for kcat or for Java, and what they are to librdkafka.

use reqwest::Url;

use crate::Conf;
use crate::conf::MSK_IAM;

/// The classes that fetch tokens for a Java client, each with the setting that does the same here.
const TOKEN_CLASSES: [(&str, &str, &str); 3] = [
    ("IAMClientCallbackHandler", "sasl.mechanisms", MSK_IAM),
    ("IAMOAuthBearerLoginCallbackHandler", "sasl.mechanisms", MSK_IAM),
    (".OAuthBearerLoginCallbackHandler", "sasl.oauthbearer.method", "oidc"),
];

/// The options of a JAAS line, each with its setting.
const JAAS_OPTIONS: [(&str, &str); 6] = [
    ("username", "sasl.username"),
    ("password", "sasl.password"),
    ("clientId", "sasl.oauthbearer.client.id"),
    ("clientSecret", "sasl.oauthbearer.client.secret"),
    ("scope", "sasl.oauthbearer.scope"),
    ("awsRegion", "aws.region"),
];

/// A client's settings, by what they are for.
#[derive(Default)]
pub struct ClientProperties {
    pub conf: Conf,
    pub brokers: Option<String>,
    /// The URLs of the schema registry, each with the login if there is one.
    pub registry: Option<String>,
    pub registry_token: Option<String>,
}

impl ClientProperties {
    /// Of two pairs with one name, the later counts. No error repeats a value.
    pub fn new(pairs: Vec<(String, String)>) -> Result<Self, String> {
        let (mut own, mut login, mut settings, mut implied) =
            (Self::default(), None, Vec::new(), Vec::new());
        for (name, value) in pairs {
            let value = value.trim().to_owned();
            match name.strip_prefix("schema.registry.").unwrap_or(&name) {
                "bootstrap.servers" | "metadata.broker.list" => own.brokers = Some(value),
                "url" => own.registry = Some(value),
                "basic.auth.user.info" => login = Some(value),
                "bearer.auth.token" => own.registry_token = Some(value),
                "basic.auth.credentials.source" | "bearer.auth.credentials.source"
                    if ["USER_INFO", "URL", "STATIC_TOKEN"].contains(&&*value) => {}
                "sasl.jaas.config" => settings.extend(jaas(&value)?),
                "sasl.login.callback.handler.class" | "sasl.client.callback.handler.class" => {
                    let known = TOKEN_CLASSES.iter().find(|(class, ..)| value.ends_with(class));
                    let (_, name, value) = known.ok_or_else(|| {
                        format!("{name} names a class of Java's that Penstock has no match for")
                    })?;
                    implied.push(((*name).to_owned(), (*value).to_owned()));
                }
                _ => settings.push((name, value)),
            }
        }
        for (name, value) in settings.into_iter().chain(implied) {
            own.conf.add("the Kafka client", &serde_json::json!({ name: value }).to_string())?;
        }
        if let Some((urls, login)) = own.registry.as_mut().zip(login) {
            let (user, password) = login
                .split_once(':')
                .ok_or("basic.auth.user.info must be a user, a colon and a password")?;
            let with_login = |url: &str| {
                let mut url = Url::parse(url.trim()).ok()?;
                url.set_username(user)
                    .and_then(|()| url.set_password(Some(&password.replace('%', "%25"))))
                    .ok()
                    .map(|()| url.as_str().replace(',', "%2C"))
            };
            *urls = urls
                .split(',')
                .map(with_login)
                .collect::<Option<Vec<_>>>()
                .ok_or("schema.registry.url must be a URL")?
                .join(",");
        }
        Ok(own)
    }
}

/// Reads a line such as `….PlainLoginModule required username='a' password='b';`.
fn jaas(line: &str) -> Result<Vec<(String, String)>, String> {
    let words = shell_words::split(line.trim_end_matches(';'))
        .map_err(|_| "sasl.jaas.config has a quote that is not closed")?;
    let (mut settings, mut extensions) = (Vec::new(), Vec::new());
    for (option, value) in words.iter().filter_map(|word| word.split_once('=')) {
        match (
            option.strip_prefix("extension_"),
            JAAS_OPTIONS.iter().find(|(known, _)| *known == option),
        ) {
            (Some(name), _) => extensions.push(format!("{name}={value}")),
            (_, Some((_, name))) => settings.push(((*name).to_owned(), value.to_owned())),
            _ => {
                return Err(format!(
                    "sasl.jaas.config has an option other than {}",
                    JAAS_OPTIONS.map(|(known, _)| known).join(", ")
                ));
            }
        }
    }
    settings.extend(
        (!extensions.is_empty())
            .then(|| ("sasl.oauthbearer.extensions".to_owned(), extensions.join(","))),
    );
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(pairs: &[(&str, &str)]) -> Result<ClientProperties, String> {
        ClientProperties::new(
            pairs.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned())).collect(),
        )
    }

    #[test]
    fn the_file_of_a_java_client_gives_the_settings_of_librdkafka() {
        let read = read(&[
            ("bootstrap.servers", "a:9092"),
            (
                "sasl.jaas.config",
                "org.apache.kafka.common.security.plain.PlainLoginModule required username='k ey' password=\"s;e=c\";",
            ),
            ("sasl.mechanism", "PLAIN"),
            ("schema.registry.url", "https://r"),
            ("basic.auth.credentials.source", "USER_INFO"),
            ("basic.auth.user.info", "u:p/w,x"),
        ]);
        let ClientProperties { conf, brokers, registry, .. } = read.unwrap();
        assert_eq!(
            conf.to_json(),
            r#"{"sasl.mechanisms":"PLAIN","sasl.password":"s;e=c","sasl.username":"k ey"}"#
        );
        assert_eq!(
            (brokers.unwrap(), registry.unwrap()),
            ("a:9092".into(), "https://u:p%2Fw%2Cx@r/".into())
        );
    }

    #[test]
    fn a_class_that_fetches_tokens_chooses_the_method() {
        let class = "software.amazon.msk.auth.iam.IAMOAuthBearerLoginCallbackHandler";
        let conf = read(&[
            ("sasl.login.callback.handler.class", class),
            ("sasl.mechanism", "OAUTHBEARER"),
        ])
        .unwrap()
        .conf;
        assert_eq!(conf.get("sasl.mechanisms"), Some(MSK_IAM));
        assert!(
            read(&[("sasl.login.callback.handler.class", "com.example.Own")])
                .is_err_and(|error| error.contains("no match"))
        );
    }

    #[test]
    fn an_unknown_setting_is_refused_by_name() {
        assert_eq!(
            read(&[("key.deserializer", "x")]).err().unwrap(),
            "the Kafka client has the unknown setting key.deserializer"
        );
    }
}
