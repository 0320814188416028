//! Serves from a database that release 0.1.0 wrote, on SQLite and on PostgreSQL.
//!
//! If one of these tests fails, users would lose data on upgrading: write a migration, and leave
//! the fixture as it is.

mod backlog;
mod damage;
mod fields;
mod fixture;
mod rewrite;
mod values;

/// Runs each function as two tests, one for each database.
macro_rules! on_both_databases {
    ($($module:ident::$name:ident),* $(,)?) => {
        mod sqlite {$(
            #[test]
            fn $name() {
                super::$module::$name(super::fixture::Fixture::on_sqlite());
            }
        )*}

        mod postgres {$(
            #[test]
            #[ignore = "needs PostgreSQL: .ci/suites/postgres.sh runs it"]
            fn $name() {
                super::$module::$name(super::fixture::Fixture::on_postgres(stringify!($name)));
            }
        )*}
    };
}

on_both_databases!(
    values::every_stored_value_is_served,
    values::a_backup_from_before_the_upgrade_is_whole,
    values::open_sessions_are_billed_on_their_stored_terms,
    backlog::the_cpms_gets_its_backlog_in_order,
    rewrite::no_stored_field_is_renamed,
    damage::an_unreadable_ended_session_is_named_and_its_site_runs,
    damage::an_unreadable_open_session_is_named,
    damage::an_unreadable_document_is_named,
);
