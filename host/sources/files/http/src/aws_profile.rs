//! The profiles that AWS's tools keep in `~/.aws`.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use ini::{Ini, ParseOption};
use penstock_core::ClientEnvironment;
use serde_json::Value;

/// Each setting of a profile, with the variable that means the same, and its name in a process's answer.
const CREDENTIALS: [(&str, &str, &str); 3] = [
    ("aws_access_key_id", "AWS_ACCESS_KEY_ID", "AccessKeyId"),
    ("aws_secret_access_key", "AWS_SECRET_ACCESS_KEY", "SecretAccessKey"),
    ("aws_session_token", "AWS_SESSION_TOKEN", "SessionToken"),
];

/// Settings whose credentials only AWS's own command can get.
const LOGINS: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "login_session"];

/// What `$AWS_PROFILE`, or else the default profile, says where the environment is silent, as the variables that would say
/// it. Unless it `needs_credentials`, those are left out.
pub fn aws_profile(
    environment: &ClientEnvironment,
    needs_credentials: bool,
) -> io::Result<Vec<(String, String)>> {
    let variable = |name: &str| environment.variable(name).filter(|value| !value.is_empty());
    let named = variable("AWS_PROFILE").or(variable("AWS_DEFAULT_PROFILE"));
    let name = named.as_deref().unwrap_or("default");
    let mut settings = BTreeMap::new();
    let mut is_found = false;
    for (file, of_path) in
        [("config", "AWS_CONFIG_FILE"), ("credentials", "AWS_SHARED_CREDENTIALS_FILE")]
    {
        let usual = || Some(PathBuf::from(variable("HOME")?).join(".aws").join(file));
        let Some(path) = variable(of_path).map(PathBuf::from).or_else(usual) else { continue };
        let options =
            ParseOption { enabled_quote: false, enabled_escape: false, ..ParseOption::default() };
        let sections = match Ini::load_from_file_opt(environment.path(&path), options) {
            Ok(sections) => sections,
            Err(ini::Error::Io(error)) if error.kind() == ErrorKind::NotFound => continue,
            Err(error) => return Err(io::Error::other(format!("{}: {error}", path.display()))),
        };
        for section in [name.to_owned(), format!("profile {name}")]
            .into_iter()
            .filter_map(|name| sections.section(Some(name)))
        {
            is_found = true;
            settings
                .extend(section.iter().map(|(key, value)| (key.to_lowercase(), value.to_owned())));
        }
    }
    if !is_found && named.is_some() {
        return Err(io::Error::other(format!("there is no AWS profile {name}")));
    }
    let has = |start: &str| !environment.variables(start).is_empty();
    let mut variables = Vec::new();
    let mut add = |name: &str, value: Option<&str>| {
        variables.extend(value.map(|value| (name.to_owned(), value.to_owned())))
    };
    let setting = |key: &str| settings.get(key).map(String::as_str);
    add(
        "AWS_REGION",
        setting("region").filter(|_| !has("AWS_REGION") && !has("AWS_DEFAULT_REGION")),
    );
    add("AWS_ENDPOINT_URL", setting("endpoint_url").filter(|_| !has("AWS_ENDPOINT")));
    if !needs_credentials
        || variable("AWS_ACCESS_KEY_ID").or(variable("AWS_WEB_IDENTITY_TOKEN_FILE")).is_some()
    {
        return Ok(variables);
    }
    let command = if LOGINS.iter().any(|key| settings.contains_key(*key)) {
        Some(
            ["aws", "configure", "export-credentials", "--format", "process", "--profile", name]
                .map(String::from)
                .to_vec(),
        )
    } else {
        let line = setting("credential_process").filter(|_| setting(CREDENTIALS[0].0).is_none());
        line.map(shell_words::split).transpose().map_err(io::Error::other)?
    };
    let answer = command.map(|words| run(&words, environment)).transpose();
    let answer = answer.map_err(|error| {
        io::Error::other(format!("the AWS profile {name} gives no credentials: {error}"))
    })?;
    for (key, variable, member) in CREDENTIALS {
        add(variable, answer.as_ref().map_or(setting(key), |answer| answer[member].as_str()));
    }
    Ok(variables)
}

/// No error repeats what the program has printed, which may be a secret.
fn run(words: &[String], environment: &ClientEnvironment) -> io::Result<Value> {
    let (program, arguments) =
        words.split_first().ok_or_else(|| io::Error::other("its credential_process is empty"))?;
    let mut command = Command::new(program);
    command.args(arguments).env_clear().envs(environment.variables("")).stdin(Stdio::null());
    let output = command
        .output()
        .map_err(|error| io::Error::other(format!("cannot run {program}: {error}")))?;
    let answer = serde_json::from_slice::<Value>(&output.stdout)
        .ok()
        .filter(|answer| output.status.success() && answer[CREDENTIALS[0].2].is_string());
    answer.ok_or_else(|| {
        io::Error::other(format!(
            "{program} has given none ({}); does it need a new login?",
            output.status
        ))
    })
}
