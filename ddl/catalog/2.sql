-- Libraries. Names are matched in any case, so each key is a name in lower case.

CREATE TABLE penstock_catalog.libraries (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    -- What the component says of itself, as JSON.
    description VARCHAR NOT NULL,
    contract VARCHAR NOT NULL,
    file_name VARCHAR NOT NULL,
    size BIGINT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    memory_limit BIGINT NOT NULL,
    total_memory_limit BIGINT NOT NULL,
    time_limit_ms BIGINT NOT NULL,
    returned_limit BIGINT NOT NULL,
    output_limit BIGINT NOT NULL,
    poison_limit BIGINT NOT NULL
);

-- Apart, so that reading the list of libraries reads no code.
CREATE TABLE penstock_catalog.components (digest VARCHAR PRIMARY KEY, code BLOB NOT NULL);

CREATE TABLE penstock_catalog.functions (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    library_key VARCHAR NOT NULL,
    -- The library's own name for it.
    exported_name VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    -- These repeat the description, for the view.
    arguments VARCHAR NOT NULL,
    parameters VARCHAR NOT NULL,
    summary VARCHAR NOT NULL,
    is_volatile BOOLEAN NOT NULL,
    is_strict BOOLEAN NOT NULL
);

CREATE VIEW penstock_catalog.user_libraries AS
SELECT 'public' AS schema_name, name AS lib_name, file_name AS lib_file_name,
       description ->> 'version' AS lib_version, contract AS sdk_version, digest AS sha256, size,
       created_at, memory_limit, total_memory_limit, to_milliseconds(time_limit_ms) AS time_limit,
       returned_limit, output_limit, poison_limit
FROM penstock_catalog.libraries;

CREATE VIEW penstock_catalog.user_functions AS
SELECT 'public' AS schema_name, functions.name AS function_name,
       'User Defined ' || CASE kind WHEN 'scalar' THEN 'Function' WHEN 'table' THEN 'Transform'
           ELSE upper(kind[1]) || kind[2:] END AS procedure_type,
       arguments AS function_argument_type, parameters AS function_parameters,
       format('Class ''{}'' in Library ''public.{}''', exported_name, libraries.name) AS function_definition,
       CASE WHEN is_volatile THEN 'volatile' ELSE 'immutable' END AS volatility, is_strict,
       true AS is_fenced, summary AS comment, libraries.name AS lib_name
FROM penstock_catalog.functions JOIN penstock_catalog.libraries ON library_key = libraries.key;
