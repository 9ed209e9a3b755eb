//! The ways to a Postgres server: the certificates of its manual, and PgBouncer.

use std::process::Command;

use dal_backends::postgres::{PostgresIndex, PostgresSettings};
use dal_core::backend::IndexStore;
use tempfile::TempDir;

/// A server of the test's own, with the functions of `scripts/servers.sh` at hand.
struct Server {
    folder: TempDir,
    port: u16,
}

impl Server {
    fn start() -> Self {
        let mut server = Self { folder: tempfile::tempdir().unwrap(), port: 0 };
        server.port = server.run("chmod 755 .; free_ports").trim().parse().unwrap();
        server.run("start_postgres $PWD/pg $PORT");
        server
    }

    fn run(&self, script: &str) -> String {
        let functions = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/servers.sh");
        let mut bash = Command::new("bash");
        bash.args(["-ec", &format!("source {functions}; {script}")]);
        let ran =
            bash.current_dir(&self.folder).env("PORT", self.port.to_string()).output().unwrap();
        assert!(ran.status.success(), "{script}: {}", String::from_utf8_lossy(&ran.stderr));
        String::from_utf8(ran.stdout).unwrap()
    }

    /// Runs `recipe`, which makes `server.pem` and `server.key`, and starts again with those.
    fn certify(&self, recipe: &str) {
        self.run(&format!(
            "stop_server $PWD/pg; cd pg; {recipe}; chmod 600 server.key; [ $(id -u) != 0 ] || chown -R postgres .; \
             start_postgres $PWD $PORT"
        ));
    }

    fn words(&self, more: &str) -> String {
        let more = more.replace('@', &format!("{}/pg/", self.folder.path().display()));
        format!("user=dal dbname=postgres port={} {more}", self.port)
    }

    async fn connect(&self, more: &str) -> Result<(), String> {
        let prepared =
            async { PostgresIndex::new(PostgresSettings::new(&self.words(more)))?.prepare().await };
        prepared.await.map_err(|error| error.to_string())
    }

    /// psql must take the same words.
    async fn accepts(&self, more: &str) {
        self.run(&format!("psql -Xwc 'SELECT 1' \"{}\"", self.words(more)));
        self.connect(more).await.unwrap_or_else(|error| panic!("{more}: {error}"));
    }

    async fn refuses(&self, more: &str, cause: &str) {
        let error = self.connect(more).await.expect_err(more);
        assert!(error.contains(cause), "{more}: {error}");
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.run("stop_server $PWD/bouncer; stop_server $PWD/pg");
    }
}

/// The Postgres manual, "Creating Certificates".
#[tokio::test]
#[ignore = "needs Postgres and OpenSSL"]
async fn the_certificates_of_the_manual_work_and_only_with_their_own_authority() {
    let server = Server::start();
    let signed = |name: &str, subject: &str| {
        format!(
            "openssl req -new -nodes -text -out {name}.csr -keyout {name}.key -subj /CN={subject}; chmod 600 {name}.key; \
             openssl x509 -req -in {name}.csr -text -days 2 -CA root.pem -CAkey root.key -CAcreateserial -out {name}.pem"
        )
    };
    let own_authority = |name: &str, subject: &str| {
        format!(
            "openssl req -new -x509 -days 2 -nodes -text -out {name}.pem -keyout {name}.key -subj /CN={subject}"
        )
    };
    let roots = [own_authority("root", "root"), own_authority("impostor", "root")].join("; ");
    for (recipe, root) in [
        (format!("{roots}; {}", own_authority("server", "localhost")), "server"),
        (signed("server", "localhost"), "root"),
    ] {
        server.certify(&recipe);
        server
            .accepts(&format!("host=localhost sslmode = verify-full sslrootcert=@{root}.pem"))
            .await;
        server
            .accepts(&format!("host=127.0.0.1 sslmode=verify-ca sslrootcert='@{root}.pem'"))
            .await;
        server
            .refuses(
                &format!("host=127.0.0.1 sslmode=verify-full sslrootcert=@{root}.pem"),
                "is for \"localhost\"",
            )
            .await;
        server
            .refuses("host=localhost sslmode=verify-ca sslrootcert=@impostor.pem", "sslrootcert")
            .await;
        server.refuses("host=localhost sslmode = require", "sslrootcert").await;
    }

    let demand = "echo \"ssl_ca_file = '$PWD/root.pem'\" >> data/postgresql.conf; \
                  echo 'hostssl all all 127.0.0.1/32 cert' > data/pg_hba.conf";
    server.certify(&format!("{}; {demand}", signed("client", "dal")));
    server.run("cp pg/client.key pg/own.key; chmod 600 pg/own.key");
    let verified = "host=127.0.0.1 sslmode=verify-ca sslrootcert=@root.pem";
    server.accepts(&format!("{verified} sslcert=@client.pem sslkey=@own.key")).await;
    server.refuses(verified, "requires a valid client certificate").await;
}

#[tokio::test]
#[ignore = "needs Postgres and PgBouncer"]
async fn pgbouncer_works_in_session_mode_and_init_names_any_other() {
    let server = Server::start();
    server.run("start_pgbouncer $PWD/bouncer $((PORT + 1)) $PORT");
    let through = async |database: &str| {
        let url = format!("postgres://dal@127.0.0.1:{}/{database}", server.port + 1);
        let index = PostgresIndex::new(PostgresSettings::new(&url)).unwrap();
        index.prepare().await.map(|()| index)
    };
    let error = through("by_transaction").await.err().unwrap();
    assert!(error.to_string().contains("set pool_mode = session"), "{error}");
    dal_core::conformance::index_store(&through("by_session").await.unwrap()).await;
}
