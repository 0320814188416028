//! The OpenAPI description, read off the handlers' own signatures so that it cannot drift from them.

use axum::{Json, extract::State, http::StatusCode};
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Map, Value, json};

use super::problem::{PROBLEM_JSON, Problem};

/// A description under way.
pub struct Description {
    paths: Map<String, Value>,
    /// The operation that is being described.
    operation: Value,
    schemas: SchemaGenerator,
}

/// An argument or the result of a handler.
pub trait Part {
    fn describe(_description: &mut Description) {}
}

/// A handler whose arguments and result are all [`Part`]s.
pub trait Signature<Arguments> {
    fn describe(description: &mut Description);
}

impl Description {
    pub fn new() -> Self {
        let settings = SchemaSettings::draft2020_12()
            .with(|settings| settings.definitions_path = "/components/schemas".into());
        Self { paths: Map::new(), operation: Value::Null, schemas: settings.into_generator() }
    }

    /// `operation` holds what no type can tell, such as the summary. `signature` is the handler's.
    pub fn add(&mut self, method: &str, path: &str, operation: Value, signature: fn(&mut Self)) {
        self.operation = operation;
        for name in path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')) {
            let schema = json!({ "type": "string" });
            self.parameter(
                json!({ "name": name, "in": "path", "required": true, "schema": schema }),
            );
        }
        signature(self);
        let problem = self.schema::<Problem>();
        self.response("default", "What went wrong.", Some((PROBLEM_JSON, problem)));
        self.paths.entry(path).or_insert(Value::Null)[method] = self.operation.take();
    }

    pub fn finish(mut self) -> Value {
        json!({
            "openapi": "3.1.0",
            "info": {
                "title": "wattbid",
                "version": env!("CARGO_PKG_VERSION"),
                "description": "Times are RFC 3339. Money is in the site's currency, and prices are per kWh.",
                "license": { "name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE") },
            },
            "paths": self.paths,
            "components": {
                "schemas": self.schemas.take_definitions(true),
                "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
            },
        })
    }

    pub fn schema<T: JsonSchema>(&mut self) -> Value {
        self.schemas.subschema_for::<T>().to_value()
    }

    pub fn body(&mut self, schema: Value) {
        self.operation["requestBody"] =
            json!({ "required": true, "content": { "application/json": { "schema": schema } } });
    }

    /// A query parameter for each field of `T`.
    pub fn query<T: JsonSchema>(&mut self) {
        let object = T::json_schema(&mut self.schemas).to_value();
        self.query_parameters(&object);
    }

    fn query_parameters(&mut self, object: &Value) {
        for (name, schema) in object["properties"].as_object().into_iter().flatten() {
            let required =
                object["required"].as_array().is_some_and(|all| all.contains(&json!(name)));
            let mut parameter =
                json!({ "name": name, "in": "query", "required": required, "schema": schema });
            if let Some(text) =
                parameter["schema"].as_object_mut().and_then(|s| s.remove("description"))
            {
                parameter["description"] = text;
            }
            self.parameter(parameter);
        }
    }

    pub fn parameter(&mut self, parameter: Value) {
        match &mut self.operation["parameters"] {
            Value::Array(parameters) => parameters.push(parameter),
            none => *none = json!([parameter]),
        }
    }

    /// `content` is a media type with its schema.
    pub fn response(&mut self, status: &str, text: &str, content: Option<(&str, Value)>) {
        let response = &mut self.operation["responses"][status];
        response["description"] = text.into();
        if let Some((media_type, schema)) = content {
            response["content"][media_type]["schema"] = schema;
        }
    }

    pub fn json<T: JsonSchema>(&mut self, status: StatusCode, text: &str) {
        let schema = self.schema::<T>();
        self.response(status.as_str(), text, Some(("application/json", schema)));
    }
}

impl<S> Part for State<S> {}

impl<T: Part> Part for Result<T, Problem> {
    fn describe(description: &mut Description) {
        T::describe(description);
    }
}

impl<T: JsonSchema> Part for Json<T> {
    fn describe(description: &mut Description) {
        description.json::<T>(StatusCode::OK, "Done.");
    }
}

macro_rules! signature {
    ($($argument:ident)*) => {
        impl<F, R, $($argument: Part),*> Signature<($($argument,)*)> for F
        where
            F: FnOnce($($argument),*) -> R,
            R: Future<Output: Part>,
        {
            fn describe(description: &mut Description) {
                $($argument::describe(description);)*
                R::Output::describe(description);
            }
        }
    };
}
signature!();
signature!(A);
signature!(A B);
signature!(A B C);
signature!(A B C D);
