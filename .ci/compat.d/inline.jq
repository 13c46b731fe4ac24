# Gives one crate's rustdoc JSON the items that it re-exports from the workspace's other crates.
#
# cargo-semver-checks does not follow a re-export into another crate, and would take the item for
# removed. With the item copied in, it checks the item's fields, methods and traits as usual.
#
#   jq -n --arg crate NAME -f inline.jq EVERY_CRATE.json...

def name: .index[.root | tostring].name;

# Adds $offset to the id of every item and every other crate, so that two files share none.
def renumber($offset):
  def shift: if type == "number" then . + $offset else . end;
  def shift_keys: with_entries(.key |= (tonumber + $offset | tostring));
  walk(
    if type == "object" then
      with_entries(
        if .key == "id" then .value |= shift
        elif .key == "crate_id" and .value != 0 then .value |= shift
        elif .key == "links" then .value |= map_values(shift)
        elif (.value | type) == "array"
          and (.key | IN("items", "impls", "implementations", "fields", "variants", "tuple"))
        then .value |= map(shift)
        else . end
      )
    else . end
  )
  | (.index, .paths, .external_crates) |= shift_keys;

def path_key: "\(.kind) \(.path | join("::"))";

def public_uses: .index[] | select(.visibility == "public") | .inner.use | objects;

# The crates that define what this one re-exports.
def sources: . as $doc | [public_uses | $doc.paths[.id | tostring] | objects | select(.crate_id != 0) | .path[0]];

def inline($guest):
  ($guest.paths | [to_entries[] | select(.value.crate_id == 0)]
    | map({key: (.value | path_key), value: (.key | tonumber)}) | from_entries) as $ids
  | .paths as $paths
  | (public_uses | .id) |= (($paths[tostring] | objects | $ids[path_key]) // .)
  | .index += $guest.index
  | .paths += $guest.paths
  | .external_crates += $guest.external_crates;

def inline_from($others):
  sources as $sources
  | [$others[] | select(name | IN($sources[]))][0] as $guest
  | if $guest == null then .
    else (1000000 * ($others | length)) as $offset
      | inline($guest | renumber($offset))
      | inline_from([$others[] | select(name != ($guest | name))])
    end;

[inputs] as $docs
| $docs[] | select(name == $crate)
| inline_from([$docs[] | select(name != $crate)])
