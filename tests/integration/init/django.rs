//! A real Django project goes from `init` to the accounts that share a device, and through its own migrations.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{init, shapes};
use crate::support::{Daemon, World, run, until};

const SHARING: &str = "MATCH (a:~Account)<-[:ACCOUNT]-(:~Login)-[:HAS_DEVICE]->(device:~Device)<-[:HAS_DEVICE]-(:~Login)-[:ACCOUNT]->(b:~Account)
    WHERE a.id < b.id RETURN DISTINCT a.id + ' ' + b.id + ' ' + device.value AS it ORDER BY it";
const SHARING_IN_SQL: &str = "SELECT DISTINCT concat_ws(' ', a.account_id, b.account_id, a.device_id) COLLATE \"C\"
    FROM bank_login a JOIN bank_login b ON a.device_id = b.device_id AND a.account_id < b.account_id WHERE a.device_id <> '' ORDER BY 1";

/// Each is an edit of `models.py`, and the answers that `makemigrations` asks for.
const MIGRATIONS: [(&str, &str, &str); 4] = [
    ("    score = ", "    country = models.CharField(max_length=2, default=\"de\")\n    score = ", ""),
    ("    score = ", "    risk = ", "y\n"),
    (
        "    vat_number = models.CharField(max_length=20, blank=True)",
        "    staff = models.BigIntegerField(null=True)",
        "",
    ),
    (
        "class Flag(",
        "class Branch(Stamped):\n    manager = models.ForeignKey(Account, models.SET_NULL, null=True)\n\n\nclass Flag(",
        "",
    ),
];

fn django(world: &World, project: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(xtask::client_program("django-admin").unwrap());
    command
        .args(arguments)
        .current_dir(project)
        .env("PYTHONPATH", project)
        .env("DJANGO_SETTINGS_MODULE", "settings");
    command.env("PYTHONDONTWRITEBYTECODE", "1").env("PGPORT", world.postgres.port().to_string());
    command
}

fn migrate(world: &World, project: &Path, answers: &str) {
    fs::write(project.join("answers"), answers).unwrap();
    let answers = fs::File::open(project.join("answers")).unwrap();
    assert!(django(world, project, &["makemigrations", "bank"]).stdin(answers).status().unwrap().success());
    run(&mut django(world, project, &["migrate"])).succeeds();
}

/// Makes the project in a new folder, and its tables in the world's source.
pub fn project(world: &World) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let project = folder.path();
    fs::create_dir(project.join("bank")).unwrap();
    for (name, text) in [
        ("settings.py", include_str!("settings.py")),
        ("bank/models.py", include_str!("models.py")),
        ("bank/__init__.py", ""),
        ("traffic.py", include_str!("traffic.py")),
    ] {
        fs::write(project.join(name), text).unwrap();
    }
    migrate(world, project, "");
    folder
}

#[test]
fn the_accounts_that_share_a_device_stay_right_through_migrations_under_traffic() {
    let mut world = World::new("");
    let folder = project(&world);
    let (project, models) = (folder.path(), folder.path().join("bank/models.py"));
    run(&mut django(&world, project, &["shell", "--command", "import traffic; traffic.run(0, 150)"]))
        .succeeds();

    let written = init(&mut world);
    let (before, rest) = written
        .split_once("same device_id could meet in one node. For that, uncomment this section:\n")
        .unwrap();
    let (offer, after) = rest.split_once("\n\n").unwrap_or((rest, ""));
    world.configure(&format!("{before}\n{}\n{after}", offer.replace("# ", "")));
    assert_eq!(
        shapes(&world),
        "Account, Account -OWNER-> User, Business in Account, Flag, Flag -CONTENT_OBJECT-> Account, Flag -CONTENT_OBJECT-> Login, Group, \
         Login, Login -ACCOUNT-> Account, Login -HAS_DEVICE-> Device, Transfer, Transfer -PAYEE-> Account, Transfer -PAYER-> Account, \
         User, User =GROUPS=> Group"
    );
    let _daemon = world.follow();
    for (seed, (old, new, answers)) in (1..).zip(MIGRATIONS) {
        let logins = || world.sql("SELECT max(id) FROM bank_login");
        let traffic = Daemon::spawn(&mut django(
            &world,
            project,
            &["shell", "--command", &format!("import traffic; traffic.run({seed}, 10 ** 9)")],
        ));
        let await_traffic = |seen: String| until("the application has written", || logins() != seen);
        await_traffic(logins());
        fs::write(&models, fs::read_to_string(&models).unwrap().replace(old, new)).unwrap();
        migrate(&world, project, answers);
        await_traffic(logins());
        traffic.kill();
        until("its last transaction has ended", || {
            world.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'bank'") == "0"
        });
        world.wait();
        let expected = world.sql(SHARING_IN_SQL);
        assert!(!expected.is_empty());
        assert_eq!(world.ask(SHARING), expected);
    }
    for (pattern, query) in [
        ("(:~Account:~Business)", "bank_business"),
        ("(:~Transfer:~Refund)", "bank_transfer WHERE kind = 'Refund'"),
        (
            "(:~Flag)-[:CONTENT_OBJECT]->(:~Login)",
            "bank_flag f JOIN django_content_type t ON t.id = content_type_id AND model = 'login' JOIN bank_login l ON l.id::text = object_id",
        ),
    ] {
        let expected = world.sql(&format!("SELECT count(*) FROM {query}"));
        assert!(expected != "0" && world.count(pattern).to_string() == expected, "{pattern}");
    }
    assert_eq!(world.count("(n:~User) WHERE n.password IS NOT NULL"), 0);
    world.run(&["verify"]).succeeds();
}
