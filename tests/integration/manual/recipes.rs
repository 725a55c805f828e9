//! Each recipe, done as it is written.

use super::reader::Reader;
use crate::init::django;
use crate::support::World;

fn follow(recipe: &str, world: &World) {
    Reader::new(world).read(&format!("docs/recipes/{recipe}.md"));
}

#[test]
fn django() {
    let world = World::new("");
    django::project(&world);
    world.sql(include_str!("django.sql"));
    follow("django", &world);
}

#[test]
fn rails() {
    follow("rails", &World::new(include_str!("rails.sql")));
}

#[test]
fn prisma() {
    follow("prisma", &World::new(include_str!("prisma.sql")));
}

#[test]
fn personal_data() {
    follow("personal-data", &World::new(""));
}

#[test]
fn fraud_rings() {
    follow("fraud-rings", &World::new(""));
}

#[test]
fn search() {
    follow("search", &World::new(""));
}

#[test]
fn read_your_writes() {
    follow("read-your-writes", &World::new(""));
}

#[test]
fn two_sources() {
    follow("two-sources", &World::new(""));
}

#[test]
fn changing_a_mapping() {
    follow("changing-a-mapping", &World::new(""));
}

#[test]
fn cost_to_the_source() {
    follow("cost-to-the-source", &World::new(""));
}
