//! Real servers of files and schemas. Each listens on loopback only, and is told to report to nobody.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::server::{QUICK_JVM, Server, free_ports, installed, run, shared};
use crate::wait_for;

const JAVA: [&str; 4] = ["java", "-Xmx512m", QUICK_JVM[0], QUICK_JVM[1]];

/// Gives the answer to a request that succeeds.
fn curl(arguments: &[&str], body: &[u8]) -> Option<String> {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--fail", "--noproxy", "*", "--data-binary", "@-"]).args(arguments);
    let mut child = curl.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(body).unwrap();
    let output = child.wait_with_output().unwrap();
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into())
}

fn listens(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

/// Iceberg's own REST catalog, whose tables lie in a folder.
pub struct IcebergRest {
    pub address: String,
    server: Server,
}

impl IcebergRest {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<IcebergRest> = LazyLock::new(IcebergRest::start);
        shared(&SHARED)
    }

    pub fn start() -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        server.write("RestCatalog.java", include_str!("RestCatalog.java"));
        let warehouse = server.folder.join("warehouse").display().to_string();
        let own = [
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-cp",
            &Self::jars(),
            "RestCatalog.java",
            &port.to_string(),
            &warehouse,
        ];
        server.start(&[&JAVA[..], &own].concat(), |_| listens(port));
        Self { address: format!("127.0.0.1:{port}"), server }
    }

    /// A folder below its warehouse.
    pub fn folder(&self, path: &str) -> PathBuf {
        self.server.folder.join("warehouse").join(path)
    }

    /// The class path of Iceberg, with Hadoop's.
    pub fn jars() -> String {
        let hadoop =
            ["hadoop-client-api-3.4.1", "hadoop-client-runtime-3.4.1", "commons-logging-1.2"];
        let hadoop = hadoop.map(|name| installed(&format!("java-servers/{name}.jar")));
        format!("{}:{}", installed("iceberg/*"), hadoop.join(":"))
    }
}

/// SeaweedFS, with the bucket `lake`, which needs the key, and `open`, which anyone may read.
pub struct S3 {
    pub address: String,
    /// That of its Iceberg REST catalog.
    pub catalog_address: String,
    _server: Server,
}

impl S3 {
    pub const KEY: &str = "loader:very-secret";

    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<S3> = LazyLock::new(S3::start);
        shared(&SHARED)
    }

    /// Another, whose REST catalog keeps its tables in the bucket `warehouse`. It takes requests with no key too, since
    /// the catalog knows no other login than S3's.
    pub fn with_catalog() -> &'static Self {
        static SHARED: LazyLock<S3> = LazyLock::new(|| {
            let s3 = S3::start_open_to(&["Admin"]);
            let (url, signature) =
                (format!("http://{}/buckets", s3.address), "aws:amz:us-east-1:s3tables");
            let request = [
                "-X",
                "PUT",
                "--aws-sigv4",
                signature,
                "--user",
                S3::KEY,
                "-H",
                "content-type: application/json",
                &url,
            ];
            wait_for(&url, || curl(&request, br#"{"name": "warehouse"}"#));
            s3
        });
        shared(&SHARED)
    }

    fn start() -> Self {
        Self::start_open_to(&["Read:open", "List:open"])
    }

    /// A request with no key may take these actions.
    fn start_open_to(actions: &[&str]) -> Self {
        let (mut server, ports) = (Server::new(), free_ports::<9>());
        let (id, secret) = Self::KEY.split_once(':').unwrap();
        let identities = json!({"identities": [
            {"name": id, "credentials": [{"accessKey": id, "secretKey": secret}], "actions": ["Admin", "Read", "List", "Write"]},
            {"name": "anonymous", "actions": actions},
        ]});
        server.write("s3.json", identities.to_string());
        let parts = ["s3", "master", "volume", "filer"].into_iter().zip(ports.chunks(2));
        let parts = parts
            .map(|(part, own)| format!("-{part}.port={} -{part}.port.grpc={}", own[0], own[1]));
        let arguments = format!(
            "server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=64 \
             -volume.max=50 -s3 -s3.config=s3.json -s3.port.iceberg={} -s3.localSocket=s3.sock -filer.localSocket=filer.sock {}",
            ports[8],
            parts.collect::<Vec<_>>().join(" ")
        );
        let program = installed("seaweedfs/bin/weed");
        server.start(
            &[&*program].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>(),
            |_| listens(ports[0]) && listens(ports[8]),
        );
        let s3 = Self {
            address: format!("127.0.0.1:{}", ports[0]),
            catalog_address: format!("127.0.0.1:{}", ports[8]),
            _server: server,
        };
        ["lake", "open"].into_iter().for_each(|bucket| s3.put(bucket, b""));
        s3
    }

    /// The path starts with a bucket.
    pub fn put(&self, path: &str, bytes: &[u8]) {
        let signed = ["-X", "PUT", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", Self::KEY];
        let headers = [
            "-H",
            "x-amz-content-sha256: UNSIGNED-PAYLOAD",
            "-H",
            "content-type: application/octet-stream",
        ];
        let url = format!("http://{}/{path}", self.address);
        wait_for(&url, || curl(&[&signed[..], &headers, &[&url]].concat(), bytes));
    }

    /// The statement that points a session's `s3://` and `gs://` here.
    pub fn session(&self) -> String {
        let (key, address) = (Self::KEY, &self.address);
        format!(
            "ALTER SESSION SET AWSAuth='{key}', AWSEndpoint='{address}', AWSEnableHttps=0, \
             GCSAuth='{key}', GCSEndpoint='{address}', GCSEnableHttps=0;"
        )
    }
}

/// Azurite, with the account `acme` and its container `box`.
pub struct Azure {
    pub address: String,
    /// A shared access signature that allows everything.
    pub signature: String,
    _server: Server,
}

impl Azure {
    pub const KEY: &str = "cGVuc3RvY2stdGVzdHM=";

    pub fn start() -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        let (accounts, program) = (
            format!("AZURITE_ACCOUNTS=acme:{}", Self::KEY),
            installed("azurite/node_modules/.bin/azurite-blob"),
        );
        let options = [
            "--blobHost",
            "127.0.0.1",
            "--blobPort",
            &port.to_string(),
            "--disableTelemetry",
            "--inMemoryPersistence",
        ];
        server.start(&[&["env", &accounts, &program], &options[..]].concat(), |_| listens(port));
        server.write("signed", "acme\nrwlc\nb\nsco\n\n2099-01-01T00:00:00Z\n\n\n2019-12-12\n");
        let sign = "openssl dgst -sha256 -hmac penstock-tests -binary signed | base64";
        let signed = run(&["sh", "-c", sign], &server.folder)
            .trim()
            .replace('+', "%2B")
            .replace('/', "%2F")
            .replace('=', "%3D");
        let signature =
            format!("sv=2019-12-12&ss=b&srt=sco&sp=rwlc&se=2099-01-01T00:00:00Z&sig={signed}");
        let azure = Self { address: format!("127.0.0.1:{port}"), signature, _server: server };
        curl(
            &[
                "-X",
                "PUT",
                &format!("http://{}/acme/box?restype=container&{}", azure.address, azure.signature),
            ],
            b"",
        )
        .unwrap();
        azure
    }

    pub fn put(&self, name: &str, bytes: &[u8]) {
        let url = format!("http://{}/acme/box/{name}?{}", self.address, self.signature);
        curl(
            &[
                "-X",
                "PUT",
                "-H",
                "x-ms-blob-type: BlockBlob",
                "-H",
                "content-type: application/octet-stream",
                &url,
            ],
            bytes,
        )
        .unwrap();
    }
}

/// Apache Hadoop's name node and one data node.
pub struct Hdfs {
    pub address: String,
    _servers: [Server; 2],
}

impl Hdfs {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Hdfs> = LazyLock::new(Hdfs::start);
        shared(&SHARED)
    }

    fn start() -> Self {
        let [calls, address, data, data_calls, data_web] =
            free_ports().map(|port| format!("127.0.0.1:{port}"));
        let mut servers = [Server::new(), Server::new()];
        let jars = format!(".:{}", installed("java-servers/*"));
        let roles = [
            ("namenode.NameNode", "NameNode RPC up"),
            ("datanode.DataNode", "uccessfully registered with NN"),
        ];
        for (server, (role, ready)) in servers.iter_mut().zip(roles) {
            server.write(
                "hdfs-site.xml",
                hadoop_settings(&[
                    ("fs.defaultFS", &format!("hdfs://{calls}")),
                    ("hadoop.tmp.dir", &server.folder.display().to_string()),
                    ("dfs.namenode.http-address", &address),
                    ("dfs.datanode.address", &data),
                    ("dfs.datanode.ipc.address", &data_calls),
                    ("dfs.datanode.http.address", &data_web),
                    ("dfs.datanode.hostname", "127.0.0.1"),
                    ("dfs.replication", "1"),
                    ("dfs.permissions.enabled", "false"),
                ]),
            );
            let logging =
                "log4j.rootLogger=INFO,c\nlog4j.appender.c=org.apache.log4j.ConsoleAppender\n";
            server.write(
                "log4j.properties",
                format!("{logging}log4j.appender.c.layout=org.apache.log4j.SimpleLayout"),
            );
            let class = format!("org.apache.hadoop.hdfs.server.{role}");
            let command = [&JAVA[..], &["-cp", &jars, &class]].concat();
            if role.starts_with("namenode") {
                run(&[&command[..], &["-format"]].concat(), &server.folder);
            }
            server.start(&command, |log| {
                assert!(!log.contains("SHUTDOWN_MSG"), "{log}");
                log.contains(ready)
            });
        }
        Self { address, _servers: servers }
    }

    pub fn put(&self, path: &str, bytes: &[u8]) {
        let url = format!("http://{}/webhdfs/v1{path}?op=CREATE&overwrite=true", self.address);
        wait_for(&url, || {
            curl(
                &["-X", "PUT", "--location", "-H", "content-type: application/octet-stream", &url],
                bytes,
            )
        });
    }
}

pub fn hadoop_settings(settings: &[(&str, &str)]) -> String {
    let property = |(name, value): &(&str, &str)| {
        format!("<property><name>{name}</name><value>{value}</value></property>")
    };
    format!("<configuration>{}</configuration>", settings.iter().map(property).collect::<String>())
}

/// Apicurio, through the interface that it shares with Confluent's registry.
pub struct Registry {
    pub url: String,
    _server: Server,
}

impl Registry {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Registry> = LazyLock::new(Registry::start);
        shared(&SHARED)
    }

    fn start() -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        let jar = installed("java-servers/registry/apicurio-registry-app-2.6.13.Final-runner.jar");
        let options =
            ["-Dquarkus.http.host=127.0.0.1", &format!("-Dquarkus.http.port={port}"), "-jar", &jar];
        server.start(&[&JAVA[..], &options].concat(), |log| log.contains("Listening on"));
        Self { url: format!("http://127.0.0.1:{port}/apis/ccompat/v7"), _server: server }
    }

    /// Adds a version to a subject, and gives its id. Each reference is a name and a subject.
    pub fn add(&self, subject: &str, schema: &str, references: &[(&str, &str)]) -> u32 {
        let reference = |(name, subject): &(&str, &str)| json!({"name": name, "subject": subject, "version": 1});
        let body = json!({"schema": schema, "references": references.iter().map(reference).collect::<Value>()});
        let url = format!("{}/subjects/{subject}/versions", self.url);
        let answer = wait_for(&url, || {
            curl(&["-H", "content-type: application/json", &url], body.to_string().as_bytes())
        });
        serde_json::from_str::<Value>(&answer).unwrap()["id"].as_u64().unwrap() as u32
    }
}

/// nginx, in the clear and with TLS. `/private/` wants a client's certificate and `ann:sesame`.
pub struct Web {
    pub http: String,
    pub https: String,
    server: Server,
}

impl Web {
    /// `/private/` leads to `upstream`.
    pub fn start(files: &Path, upstream: &str) -> Self {
        let (mut server, [plain, secure]) = (Server::new(), free_ports());
        let certificates = "set -e; new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2'
            $new -nodes -subj /CN=authority -keyout ca.key -out ca.pem
            signed='-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE'
            $new $signed -nodes -subj /CN=server -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.pem
            echo opensesame >password
            $new $signed -passout file:password -subj /CN=client -keyout client.key -out client.pem
            mkdir hashed; cp ca.pem hashed; openssl rehash hashed";
        run(&["sh", "-c", certificates], &server.folder);
        server.write("users", "ann:{PLAIN}sesame\n");
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        server.write("nginx.conf", format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{ access_log requests; {temporary} server {{
                 listen 127.0.0.1:{plain}; listen 127.0.0.1:{secure} ssl; root {};
                 ssl_certificate server.pem; ssl_certificate_key server.key; ssl_client_certificate ca.pem; ssl_verify_client optional;
                 location /private/ {{
                     if ($ssl_client_verify != SUCCESS) {{ return 403; }}
                     auth_basic private; auth_basic_user_file users; proxy_pass {upstream}/;
                 }}
             }} }}",
            files.display()
        ));
        let folder = server.folder.display().to_string();
        let program =
            if Path::new("/usr/sbin/nginx").exists() { "/usr/sbin/nginx" } else { "nginx" };
        server.start(&[program, "-p", &folder, "-c", "nginx.conf", "-e", "stderr"], |log| {
            assert!(!log.contains("[emerg]"), "{log}");
            listens(secure)
        });
        Self {
            http: format!("http://127.0.0.1:{plain}"),
            https: format!("https://127.0.0.1:{secure}"),
            server,
        }
    }

    /// One of `ca.pem`, `hashed`, `client.pem`, `client.key` and `password`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.server.folder.join(name)
    }

    /// The bytes of all the bodies that it has sent.
    pub fn bytes_sent(&self) -> u64 {
        let log = fs::read_to_string(self.file("requests")).unwrap();
        log.lines().map(|line| line.split(' ').nth(9).unwrap().parse::<u64>().unwrap()).sum()
    }
}
