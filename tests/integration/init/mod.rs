//! `walgraph init`.

pub mod django;

use std::fs;

use crate::support::{World, assert_has, run};

/// Runs `init` in a new folder, has the world use the file, and returns that.
fn init(world: &mut World) -> String {
    let folder = tempfile::tempdir().unwrap();
    let init =
        || run(world.command(&["init"]).env_remove("WALGRAPH_MAPPING_LABEL_PREFIX").current_dir(&folder));
    init().succeeds();
    let written = fs::read_to_string(folder.path().join("walgraph.toml")).unwrap();
    init().fails(2, &["walgraph.toml is there already"]);
    assert_eq!(fs::read_to_string(folder.path().join("walgraph.toml")).unwrap(), written);
    eprintln!("{written}");
    world.configure(&written);
    written
}

/// Each label and each kind of relationship that the world's mapping gives, sorted.
fn shapes(world: &World) -> String {
    let (plan, mut shapes) = (world.json("plan"), Vec::new());
    let text = |it: &serde_json::Value| it.as_str().unwrap().replace(&world.prefix, "");
    for table in plan["tables"].as_array().unwrap() {
        for part in [table].into_iter().chain(table["further_parts"].as_array().unwrap()) {
            match part["kind"].as_str().unwrap() {
                "node" => shapes.push(text(&part["label"])),
                "embedded" => {
                    shapes.push(format!("{} in {}", text(&part["labels"][0]), text(&part["in"]["label"])))
                }
                _ => shapes.push(format!(
                    "{} ={}=> {}",
                    text(&part["from"]["label"]),
                    text(&part["type"]),
                    text(&part["to"]["label"])
                )),
            }
            for link in part["relationships"].as_array().into_iter().flatten() {
                shapes.push(format!(
                    "{} -{}-> {}",
                    text(&part["label"]),
                    text(&link["type"]),
                    text(&link["to"]["label"])
                ));
            }
        }
    }
    assert_eq!(plan["notes"], serde_json::json!([]));
    shapes.sort();
    shapes.join(", ")
}

#[test]
fn a_rails_database_gets_its_undeclared_and_polymorphic_keys_and_its_types() {
    let mut world = World::new(
        "CREATE TABLE schema_migrations (version text PRIMARY KEY); CREATE TABLE ar_internal_metadata (key text PRIMARY KEY);
         CREATE TABLE good_jobs (id uuid PRIMARY KEY); CREATE TABLE sessions (id int PRIMARY KEY, session_id text, data text);
         CREATE TABLE users (id bigint PRIMARY KEY, type text, encrypted_password text, email text UNIQUE, phone text);
         CREATE TABLE user_details (user_id bigint PRIMARY KEY);
         CREATE TABLE categories (id int PRIMARY KEY);
         CREATE TABLE blog_posts (id bigint PRIMARY KEY, user_id bigint, category_ids int[], stripe_user_id bigint, kind text);
         CREATE TABLE comments (id bigint PRIMARY KEY, commentable_type text, commentable_id bigint, post_id int);
         INSERT INTO users SELECT i, (ARRAY['Admin', 'Guest'])[1 + i % 2] FROM generate_series(1, 9) i;
         INSERT INTO user_details SELECT id FROM users; INSERT INTO categories VALUES (1), (2);
         INSERT INTO blog_posts SELECT i, i, '{1,2}', 1, 'a note on ' || i FROM generate_series(1, 3) i;
         INSERT INTO comments VALUES (1, 'Blog::Post', 1, 1), (2, 'User', 2, 2), (3, 'Category', 77, 3), (4, E'Gone\\n[x]', 1, 3)",
    );
    let written = init(&mut world);
    assert_eq!(
        shapes(&world),
        "BlogPost, BlogPost -USER-> User, BlogPost =CATEGORY=> Category, Category, Comment, Comment -COMMENTABLE-> BlogPost, \
         Comment -COMMENTABLE-> User, User, UserDetails, UserDetails -USER-> User"
    );
    assert_has(
        &written,
        &[
            "tables of Rails",
            "\"good_job*\", # a queue of jobs",
            "\"users.encrypted_password\"",
            "Guest, Admin.\nlabel_from = \"type\"",
            "# column = \"phone\"",
        ],
    );
    assert!(!written.contains("column = \"email\"") && written.matches("label_from").count() == 1);
    let settings = Vec::from_iter(
        written.lines().filter(|it| ["label", "[["].iter().any(|start| it.starts_with(start))),
    );
    assert_eq!(
        written
            .lines()
            .zip(written.lines().skip(1))
            .filter(|(above, it)| above.starts_with("# ") && settings.contains(it))
            .count(),
        settings.len()
    );
    assert_has(&world.run(&["plan", "--suggest"]).succeeds(), &["No further foreign key"]);
    assert_has(
        &world.run(&["plan", "--suggest", "--config", "/dev/null"]).succeeds(),
        &["when = \"commentable_type = 'User'\""],
    );
}

#[test]
fn supabase_keeps_only_its_users_and_a_tenant_column_hides_no_link_table() {
    let tenant = "tenant_id int NOT NULL REFERENCES tenants";
    let mut world = World::new(&format!(
        "CREATE SCHEMA auth; CREATE SCHEMA storage; CREATE TABLE storage.buckets (id text PRIMARY KEY);
         CREATE TABLE auth.users (id uuid PRIMARY KEY, recovery_token text); CREATE TABLE auth.sessions (id uuid PRIMARY KEY);
         CREATE TABLE tenants (id int PRIMARY KEY); CREATE TABLE sessions ({tenant}, id int PRIMARY KEY, title text);
         CREATE TABLE roles ({tenant}, id int PRIMARY KEY, UNIQUE (tenant_id, id));
         CREATE TABLE users_roles ({tenant}, id int PRIMARY KEY, user_id uuid NOT NULL REFERENCES auth.users, role_id int NOT NULL REFERENCES roles, UNIQUE (user_id, role_id));
         CREATE TABLE admissions ({tenant}, role_id int, session_id int REFERENCES sessions, PRIMARY KEY (tenant_id, role_id, session_id),
                                  FOREIGN KEY (tenant_id, role_id) REFERENCES roles (tenant_id, id));
         CREATE TABLE visits ({tenant}, id int PRIMARY KEY, user_id uuid NOT NULL REFERENCES auth.users, session_id int NOT NULL REFERENCES sessions)"
    ));
    assert_has(&init(&mut world), &["tables of Supabase", "\"auth.users.recovery_token\""]);
    assert_eq!(
        shapes(&world),
        "Role, Role -TENANT-> Tenant, Role =ADMISSIONS=> Session, Session, Session -TENANT-> Tenant, Tenant, User, User =USERS_ROLES=> Role, \
         Visit, Visit -SESSION-> Session, Visit -TENANT-> Tenant, Visit -USER-> User"
    );
}

#[test]
fn prisma_loses_its_sessions_and_a_prefix_goes_only_if_all_tables_have_it() {
    let mut world = World::new(
        r#"CREATE TABLE _prisma_migrations (id text PRIMARY KEY); CREATE TABLE "Session" (id text PRIMARY KEY, "sessionToken" text);
           CREATE TABLE "User" (id text PRIMARY KEY); CREATE TABLE "Post" (id text PRIMARY KEY, "userId" text);
           CREATE SCHEMA wp; CREATE TABLE wp.wp_posts (id int PRIMARY KEY); CREATE TABLE wp.wp_post (id int PRIMARY KEY); CREATE TABLE wp.wp_terms (id int PRIMARY KEY)"#,
    );
    assert_has(&init(&mut world), &["tables of Prisma"]);
    assert_eq!(shapes(&world), "Post, Post -USER-> User, User, WpTerm, WpWpPost, WpWpPosts");
}
