//! The JSON Schema of model files.

use serde_json::{Map, Value, json};

use super::document::Header;
use super::{Common, Kind};
use crate::json::fields::DESCRIPTION;

/// The JSON Schema of model files.
///
/// It describes their shape. What it cannot say, such as that a generator's rows sum to 0 or that an expression's
/// names exist, is checked by [`Spec::build`](crate::Spec::build).
pub fn schema() -> String {
    let mut generator = schemars::SchemaGenerator::default();
    let mut common = generator.root_schema_for::<Common>().to_value();
    let mut schema = generator.root_schema_for::<Kind>().to_value();
    let header = schemars::schema_for!(Header).to_value();
    apply_reading_rules(&mut common);
    apply_reading_rules(&mut schema);
    for kind in schema["oneOf"].as_array_mut().into_iter().flatten() {
        let has_rewards = kind["properties"].get("rewards").is_some();
        for (key, property) in
            [&header, &common].into_iter().filter_map(|keys| keys["properties"].as_object()).flatten()
        {
            if !(key == "measures" && has_rewards) {
                kind["properties"][key] = property.clone();
            }
        }
    }
    format!("{schema:#}")
}

/// Adds what holds for every type of a model, and so is not written on each.
fn apply_reading_rules(schema: &mut Value) {
    let Value::Object(schema) = schema else { return };
    for (keyword, inner) in schema.iter_mut() {
        match (keyword.as_str(), inner) {
            ("properties" | "$defs", Value::Object(named)) => named.values_mut().for_each(apply_reading_rules),
            ("oneOf" | "anyOf" | "allOf" | "prefixItems", Value::Array(listed)) => {
                listed.iter_mut().for_each(apply_reading_rules)
            }
            ("items" | "additionalProperties", inner) => apply_reading_rules(inner),
            _ => {}
        }
    }
    let mut types = match schema.get("type") {
        Some(Value::Array(types)) => types.clone(),
        single => single.cloned().into_iter().collect(),
    };
    let allows = |name: &str| types.iter().any(|known| known == name);
    if allows("array") {
        schema.entry("minItems").or_insert(json!(1));
    }
    if schema.get("additionalProperties") == Some(&json!(false)) {
        set_property(schema, DESCRIPTION, json!({"description": "A note for the reader.", "type": ["string", "null"]}));
    }
    // In a choice between keys, one that is null is one that is left out.
    if let (true, Some(Value::Array(required))) = (types.is_empty(), schema.get("required").cloned()) {
        required
            .iter()
            .filter_map(Value::as_str)
            .for_each(|key| set_property(schema, key, json!({"not": {"type": "null"}})));
    }
    if allows("number") || allows("integer") {
        types.push(json!("string"));
        schema.insert("type".into(), types.into());
        schema.shift_remove("format");
    }
}

fn set_property(schema: &mut Map<String, Value>, key: &str, property: Value) {
    schema.entry("properties").or_insert(Value::Null)[key] = property;
}
