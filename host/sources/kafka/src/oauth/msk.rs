//! Tokens for Amazon MSK's IAM: a URL for the action `kafka-cluster:Connect`, signed by AWS's Signature Version 4.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use object_store::aws::{AmazonS3Builder, AwsCredential};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sha::sha256;
use openssl::sign::Signer;
use penstock_core::{Cancel, show_time};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Token;
use crate::conf::{Conf, MSK_IAM};

const LIFE: Duration = Duration::from_secs(900);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// The region that the settings give, or else the one in a broker's name, or else the environment's.
pub(super) fn region(conf: &Conf, brokers: &str) -> Result<String, String> {
    let of_broker = || brokers.split_once(".amazonaws.com")?.0.rsplit('.').next();
    let given = conf.get("aws.region").or_else(of_broker).map(str::to_owned);
    given.or_else(|| std::env::var("AWS_REGION").ok()).ok_or_else(|| {
        format!("sasl.mechanism {MSK_IAM} needs aws.region, since no broker's name has one")
    })
}

/// The credentials are found as they are for S3: in the environment, in a profile, or those of the container or the machine.
pub(super) fn token(region: &str) -> Result<Token, String> {
    let profile =
        penstock_http::aws_profile(&Default::default(), true).map_err(|error| error.to_string())?;
    let known = profile
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_lowercase().parse().ok()?, value)));
    let builder = known
        .fold(AmazonS3Builder::from_env(), |builder, (key, value)| builder.with_config(key, value));
    let find = async || {
        let store = builder.with_region(region).with_bucket_name("unused").build()?;
        store.credentials().get_credential().await
    };
    let credential =
        penstock_http::wait(find, &Cancel::default()).map_err(|error| error.to_string())?;
    let credential = credential.map_err(|error| {
        format!("there are no credentials for AWS: {}", penstock_http::failure(&error))
    })?;
    let issued = SystemTime::now();
    let url = signed_url(&credential, region, issued).map_err(|error| error.to_string())?;
    Ok(Token {
        value: BASE64_URL_SAFE_NO_PAD.encode(url + "&User-Agent=penstock"),
        extensions: Vec::new(),
        issued,
        expires: issued + LIFE,
    })
}

fn signed_url(
    credential: &AwsCredential,
    region: &str,
    now: SystemTime,
) -> Result<String, ErrorStack> {
    let time = show_time(now)[..19].replace(['-', ':'], "") + "Z";
    let (host, scope) = (
        format!("kafka.{region}.amazonaws.com"),
        format!("{}/{region}/kafka-cluster/aws4_request", &time[..8]),
    );
    // In the order of their names.
    let parameters = [
        ("Action", Some("kafka-cluster:Connect".to_owned())),
        ("X-Amz-Algorithm", Some("AWS4-HMAC-SHA256".into())),
        ("X-Amz-Credential", Some(format!("{}/{scope}", credential.key_id))),
        ("X-Amz-Date", Some(time.clone())),
        ("X-Amz-Expires", Some(LIFE.as_secs().to_string())),
        ("X-Amz-Security-Token", credential.token.clone()),
        ("X-Amz-SignedHeaders", Some("host".into())),
    ];
    let pair = |(name, value): (&str, Option<String>)| {
        Some(format!("{name}={}", utf8_percent_encode(&value?, ESCAPED)))
    };
    let query = parameters.into_iter().filter_map(pair).collect::<Vec<_>>().join("&");
    let request = format!("GET\n/\n{query}\nhost:{host}\n\nhost\n{}", hex::encode(sha256(b"")));
    let signed =
        format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hex::encode(sha256(request.as_bytes())));
    let sign = |key: Vec<u8>, text: &str| {
        Signer::new(MessageDigest::sha256(), &*PKey::hmac(&key)?)?
            .sign_oneshot_to_vec(text.as_bytes())
    };
    let signature = scope
        .split('/')
        .chain([&*signed])
        .try_fold(format!("AWS4{}", credential.secret_key).into_bytes(), sign)?;
    Ok(format!("https://{host}/?{query}&X-Amz-Signature={}", hex::encode(signature)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The signature is the one that AWS's own signer for Python gives for these values.
    #[test]
    fn a_url_is_signed_as_aws_signs_it() {
        let credential = AwsCredential {
            key_id: "AKIDEXAMPLE".into(),
            secret_key: "se/cr+et".into(),
            token: Some("to/k+en=".into()),
        };
        let url = signed_url(
            &credential,
            "eu-west-1",
            SystemTime::UNIX_EPOCH + Duration::from_secs(1_709_296_496),
        )
        .unwrap();
        assert_eq!(
            url.rsplit_once("&X-Amz-Signature=").unwrap().1,
            "a251d20b72b249a11b94f093aac987e68830f0dd6f87b29ce24d705be073c5d8"
        );
    }

    #[test]
    fn the_region_is_found_in_the_name_of_a_broker() {
        let brokers = "b-1.demo.abc123.c2.kafka.eu-west-1.amazonaws.com:9098,b-2.demo.abc123.c2.kafka.eu-west-1.amazonaws.com:9098";
        assert_eq!(region(&Conf::default(), brokers).unwrap(), "eu-west-1");
    }
}
