-- The relations and functions of PostgreSQL 15's catalog that clients read, made of the engine's own listings.
-- Each ends with a semicolon. A relation may use those above it, and a function any relation. Those whose names start
-- with _ serve the others; so do their columns' names, which therefore cannot hide a name in a function's argument.

_schemas AS (
  SELECT oid AS _id, schema_name AS _name, comment AS _comment, database_name = 'temp' AS _is_temporary,
    list_contains(current_schemas(true), schema_name) AS _is_visible
  FROM duckdb_schemas() WHERE database_name IN (current_database(), 'temp'));

_tables AS (
  SELECT table_oid AS _id, schema_oid AS _schema, table_name AS _name, 'r' AS _kind, comment AS _comment,
    estimated_size AS _rows, NULL::VARCHAR AS _sql
  FROM duckdb_tables() WHERE schema_oid IN (SELECT _id FROM _schemas));

-- Keys and checks have no numbers of their own, so they get some from their table's.
_constraints AS (
  SELECT (1::BIGINT << 40) + (table_oid << 16) + row_number() OVER (PARTITION BY table_oid ORDER BY constraint_index) AS _id,
    c.*, lower(left(constraint_type, 1)) AS _kind,
    array_to_string([quote_ident(name) FOR name IN constraint_column_names], ', ') AS _columns
  FROM duckdb_constraints() c WHERE constraint_type <> 'NOT NULL' AND schema_oid IN (SELECT _id FROM _schemas));

_indexes AS (
  SELECT index_oid AS _id, schema_oid AS _schema, index_name AS _name, table_oid AS _table, is_unique AS _is_unique,
    false AS _is_primary, expressions::VARCHAR[] AS _keys, comment AS _comment
  FROM duckdb_indexes() WHERE schema_oid IN (SELECT _id FROM _schemas)
  UNION ALL
  SELECT _id + (1::BIGINT << 41), schema_oid, constraint_name, table_oid, true, _kind = 'p',
    [quote_ident(name) FOR name IN constraint_column_names], NULL
  FROM _constraints WHERE _kind IN ('p', 'u'));

_relations AS (
  SELECT r.*, s._is_visible, s._is_temporary, quote_ident(s._name) || '.' || quote_ident(r._name) AS _full_name,
    CASE WHEN s._is_visible THEN quote_ident(r._name) ELSE _full_name END AS _shown
  FROM (
    SELECT * FROM _tables
    UNION ALL SELECT view_oid, schema_oid, view_name, 'v', comment, -1,
      regexp_replace(sql, '(?s)^CREATE (TEMP\w* )?VIEW ("[^"]*"|[^"])*? AS ', '') FROM duckdb_views() WHERE NOT internal
    UNION ALL SELECT sequence_oid, schema_oid, sequence_name, 'S', comment, 1, NULL FROM duckdb_sequences()
    UNION ALL SELECT _id, _schema, _name, 'i', _comment, -1, NULL FROM _indexes) r
  JOIN _schemas s ON s._id = r._schema);

-- A declared length is a mark at the end of the column's comment.
_columns AS (
  SELECT table_oid AS _table, column_index AS _place, column_name AS _name, NOT is_nullable AS _is_required,
    coalesce(generation_expression, column_default) AS _default, is_generated AS _is_generated,
    nullif(regexp_replace(comment, ' ?\[penstock:\w+\(\d+\)\]$', ''), '') AS _comment,
    TRY_CAST(regexp_extract(comment, '\[penstock:\w+\((\d+)\)\]$', 1) AS INT4) AS _length,
    CASE WHEN data_type = 'VARCHAR' AND _length IS NOT NULL THEN 1043 ELSE coalesce(t._id, 25) END AS _type,
    CASE WHEN _type = 1043 THEN _length + 4 WHEN data_type LIKE 'DECIMAL(%)' THEN (numeric_precision << 16) + numeric_scale + 4
      ELSE -1 END AS _modifier
  FROM duckdb_columns()
  LEFT JOIN _types t ON t._id NOT IN (1043, 3802) AND list_contains(t._own, regexp_replace(data_type, '^DECIMAL\(\d+,\d+\)$', 'DECIMAL'))
  WHERE NOT internal AND schema_oid IN (SELECT _id FROM _schemas));

-- The place of a key's column is 0 if the key is an expression.
_keys AS (
  SELECT k.*, coalesce(c._place, 0) AS _column, coalesce(c._name, 'expr') AS _name, coalesce(c._type, 25) AS _type,
    coalesce(c._modifier, -1) AS _modifier
  FROM (SELECT _id AS _index, _table, unnest(_keys) AS _key, unnest(range(1, len(_keys) + 1)) AS _place FROM _indexes) k
  LEFT JOIN _columns c ON c._table = k._table AND lower(k._key) IN (lower(c._name), lower('"' || replace(c._name, '"', '""') || '"')));

_foreign_keys AS (
  SELECT c._id, r._id AS _table, r._shown,
    array_to_string([quote_ident(name) FOR name IN referenced_column_names], ', ') AS _columns,
    (SELECT list(_place ORDER BY list_position(referenced_column_names, _name)) FROM _columns
      WHERE _table = r._id AND list_contains(referenced_column_names, _name)) AS _places
  FROM _constraints c JOIN _relations r ON r._schema = c.schema_oid AND r._kind = 'r' AND lower(r._name) = lower(c.referenced_table));

_definitions AS (
  SELECT c._id, CASE c._kind WHEN 'c' THEN 'CHECK (' || regexp_replace(expression, '(?s)^\((.*)\)$', '\1') || ')'
    ELSE constraint_type || ' (' || c._columns || ')' || coalesce(' REFERENCES ' || f._shown || '(' || f._columns || ')', '') END AS _text
  FROM _constraints c LEFT JOIN _foreign_keys f ON f._id = c._id);

_names AS (
  SELECT _id, unnest([_shown, _full_name, _id::VARCHAR]) AS _name FROM _relations
  UNION ALL VALUES (1259, 'pg_class'), (2606, 'pg_constraint'), (2615, 'pg_namespace'));

_macros AS (
  SELECT function_oid AS _id, database_name, schema_name, function_name AS _name, function_type = 'table_macro' AS _gives_rows,
    array_to_string(parameters, ', ') AS _parameters
  FROM duckdb_functions() WHERE NOT internal AND function_type LIKE '%macro' AND database_name = current_database());

pg_namespace AS (
  SELECT _id AS oid, CASE WHEN _is_temporary THEN 'pg_temp' ELSE _name END AS nspname, 10 AS nspowner, NULL::VARCHAR[] AS nspacl
  FROM _schemas WHERE _name <> 'main' OR _id IN (SELECT _schema FROM _relations)
  UNION ALL VALUES (11, 'pg_catalog', 10, NULL));

pg_class AS (
  SELECT _id AS oid, _name AS relname, _schema AS relnamespace, 0 AS reltype, 0 AS reloftype, 10 AS relowner,
    CASE _kind WHEN 'i' THEN 403 ELSE 0 END AS relam, 0 AS relfilenode, 0 AS reltablespace, 0 AS relpages,
    _rows::REAL AS reltuples, 0 AS relallvisible, 0 AS reltoastrelid, _id IN (SELECT _table FROM _indexes) AS relhasindex,
    false AS relisshared, CASE WHEN _is_temporary THEN 't' ELSE 'p' END AS relpersistence, _kind AS relkind,
    (SELECT count(*) FROM _columns WHERE _table = r._id) AS relnatts,
    (SELECT count(*) FROM _constraints c WHERE table_oid = r._id AND c._kind = 'c') AS relchecks, false AS relhasrules,
    -- psql looks for foreign keys only where there are triggers.
    _kind = 'r' AS relhastriggers, false AS relhassubclass, false AS relrowsecurity, false AS relforcerowsecurity,
    true AS relispopulated, 'd' AS relreplident, false AS relispartition, NULL::VARCHAR[] AS relacl,
    NULL::VARCHAR[] AS reloptions, NULL::VARCHAR AS relpartbound
  FROM _relations r);

pg_attribute AS (
  SELECT _table AS attrelid, _name AS attname, _type AS atttypid, -1 AS attstattarget, -1 AS attlen, _place AS attnum,
    0 AS attndims, _modifier AS atttypmod, 'p' AS attstorage, '' AS attcompression, _is_required AS attnotnull,
    _default IS NOT NULL AS atthasdef, '' AS attidentity, CASE WHEN _is_generated THEN 's' ELSE '' END AS attgenerated,
    false AS attisdropped, true AS attislocal, 0 AS attinhcount, 0 AS attcollation, NULL::VARCHAR[] AS attacl,
    NULL::VARCHAR[] AS attoptions, NULL::VARCHAR[] AS attfdwoptions
  FROM (
    SELECT _table, _name, _type, _place, _modifier, _is_required, _default, _is_generated FROM _columns
    UNION ALL SELECT _index, _name, _type, _place, _modifier, false, NULL, false FROM _keys) c);

pg_attrdef AS (
  SELECT (_table << 16) + _place AS oid, _table AS adrelid, _place AS adnum, _default AS adbin FROM _columns WHERE _default IS NOT NULL);

pg_index AS (
  SELECT _id AS indexrelid, _table AS indrelid, len(_keys) AS indnatts, len(_keys) AS indnkeyatts, _is_unique AS indisunique,
    false AS indnullsnotdistinct, _is_primary AS indisprimary, false AS indisexclusion, true AS indimmediate,
    false AS indisclustered, true AS indisvalid, true AS indisready, true AS indislive, false AS indisreplident,
    (SELECT list(_column ORDER BY _place) FROM _keys k WHERE _index = i._id) AS indkey, repeat([0], len(_keys)) AS indclass,
    rtrim(repeat('0 ', len(_keys))) AS indoption, NULL::VARCHAR AS indexprs, NULL::VARCHAR AS indpred
  FROM _indexes i);

pg_constraint AS (
  SELECT c._id AS oid, constraint_name AS conname, schema_oid AS connamespace, _kind AS contype, false AS condeferrable,
    false AS condeferred, true AS convalidated, table_oid AS conrelid, 0 AS contypid,
    CASE WHEN _kind IN ('p', 'u') THEN c._id + (1::BIGINT << 41) ELSE 0 END AS conindid, 0 AS conparentid,
    coalesce(f._table, 0) AS confrelid, 'a' AS confupdtype, 'a' AS confdeltype, 's' AS confmatchtype, true AS conislocal,
    0 AS coninhcount, false AS connoinherit, [place + 1 FOR place IN constraint_column_indexes] AS conkey, f._places AS confkey,
    expression AS conbin
  FROM _constraints c LEFT JOIN _foreign_keys f ON f._id = c._id);

pg_description AS (
  SELECT * FROM (
    SELECT _id AS objoid, 1259 AS classoid, 0 AS objsubid, _comment AS description FROM _relations
    UNION ALL SELECT _table, 1259, _place, _comment FROM _columns
    UNION ALL SELECT _id, 2615, 0, _comment FROM _schemas) d
  WHERE description IS NOT NULL);

pg_sequence AS (
  SELECT sequence_oid AS seqrelid, 20 AS seqtypid, start_value AS seqstart, increment_by AS seqincrement, max_value AS seqmax,
    min_value AS seqmin, 1 AS seqcache, cycle AS seqcycle
  FROM duckdb_sequences());

pg_type AS (
  SELECT *, 11 AS typnamespace, 10 AS typowner, -1 AS typlen, 'b' AS typtype, true AS typisdefined, ',' AS typdelim, 0 AS typrelid,
    false AS typnotnull, 0 AS typbasetype, -1 AS typtypmod, 0 AS typndims, 0 AS typcollation, NULL::VARCHAR AS typdefault,
    CASE WHEN typelem = 0 THEN typname || 'in' ELSE 'array_in' END AS typinput
  FROM (
    SELECT _id AS oid, _name AS typname, 0 AS typelem, _array AS typarray FROM _types
    UNION ALL SELECT _array, '_' || _name, _id, 0 FROM _types) t);

pg_proc AS (
  SELECT m._id AS oid, m._name AS proname, s._id AS pronamespace, 10 AS proowner, 'f' AS prokind, _gives_rows AS proretset
  FROM _macros m JOIN _schemas s ON s._name = schema_name AND NOT _is_temporary);

pg_database AS (
  SELECT database_oid AS oid, database_name AS datname, 10 AS datdba, 6 AS encoding, 'c' AS datlocprovider, false AS datistemplate,
    true AS datallowconn, -1 AS datconnlimit, 1663 AS dattablespace, 'C' AS datcollate, 'C' AS datctype,
    NULL::VARCHAR AS daticulocale, NULL::VARCHAR[] AS datacl
  FROM duckdb_databases() WHERE database_name = current_database());

pg_roles AS (
  SELECT 10 AS oid, current_user AS rolname, false AS rolsuper, true AS rolinherit, false AS rolcreaterole, false AS rolcreatedb,
    true AS rolcanlogin, false AS rolreplication, -1 AS rolconnlimit, NULL::TIMESTAMPTZ AS rolvaliduntil, false AS rolbypassrls);

pg_am AS (SELECT 403 AS oid, 'btree' AS amname, 'i' AS amtype);
pg_tablespace AS (SELECT 1663 AS oid, 'pg_default' AS spcname, 10 AS spcowner, NULL::VARCHAR[] AS spcacl);

-- The engine has none of these.
pg_auth_members AS (SELECT 0 AS roleid, 0 AS member LIMIT 0);
pg_collation AS (SELECT 0 AS oid, '' AS collname, 0 AS collnamespace LIMIT 0);
pg_depend AS (SELECT 0 AS classid, 0 AS objid, 0 AS objsubid, 0 AS refclassid, 0 AS refobjid, 0 AS refobjsubid, '' AS deptype LIMIT 0);
pg_extension AS (SELECT 0 AS oid, '' AS extname, '' AS extversion, 0 AS extnamespace LIMIT 0);
pg_inherits AS (SELECT 0 AS inhrelid, 0 AS inhparent, 0 AS inhseqno, false AS inhdetachpending LIMIT 0);
pg_opclass AS (SELECT 0 AS oid, '' AS opcname, true AS opcdefault LIMIT 0);
pg_policy AS (
  SELECT '' AS polname, 0 AS polrelid, '' AS polcmd, true AS polpermissive, [0] AS polroles, '' AS polqual, '' AS polwithcheck LIMIT 0);
pg_publication AS (SELECT 0 AS oid, '' AS pubname, false AS puballtables LIMIT 0);
pg_publication_namespace AS (SELECT 0 AS pnpubid, 0 AS pnnspid LIMIT 0);
pg_publication_rel AS (SELECT 0 AS prpubid, 0 AS prrelid, '' AS prqual, [0] AS prattrs LIMIT 0);
pg_rewrite AS (SELECT 0 AS oid, '' AS rulename, 0 AS ev_class, '' AS ev_enabled LIMIT 0);
pg_statistic_ext AS (SELECT 0 AS oid, 0 AS stxrelid, '' AS stxname, 0 AS stxnamespace, 0 AS stxstattarget, [''] AS stxkind LIMIT 0);
pg_trigger AS (SELECT 0 AS oid, 0 AS tgrelid, 0 AS tgparentid, '' AS tgname, '' AS tgenabled, false AS tgisinternal LIMIT 0);
pg_advisory_unlock_all() AS (NULL::VARCHAR);
pg_get_ruledef() AS (NULL::VARCHAR);
pg_get_serial_sequence() AS (NULL::VARCHAR);
pg_get_statisticsobjdef_columns() AS (NULL::VARCHAR);
pg_get_triggerdef() AS (NULL::VARCHAR);
pg_partition_ancestors() AS (unnest([]::BIGINT[]));
pg_relation_is_publishable() AS (false);
pg_table_size() AS (NULL::BIGINT);

-- In a function, $1 and so on are its arguments, or NULL where it is given fewer.
_regclass_of_name() AS (SELECT min(_id) FROM _names WHERE _name = replace($1, 'pg_catalog.', ''));
_regclass() AS (SELECT min(_shown) FROM _relations WHERE _id = TRY_CAST($1 AS BIGINT));
_regnamespace() AS (SELECT min(_name) FROM _schemas WHERE _id = $1);
_regtype() AS (SELECT min(_shown) FROM _types WHERE _id = $1);
array_upper() AS (nullif(len($1), 0));
col_description() AS (SELECT min(_comment) FROM _columns WHERE _table = $1 AND _place = $2);
format_type() AS (
  SELECT min(_shown) || CASE WHEN coalesce($2, -1) < 4 THEN '' WHEN $1 = 1700 THEN '(' || (($2 - 4) >> 16) || ',' || (($2 - 4) & 65535) || ')'
    ELSE '(' || ($2 - 4) || ')' END
  FROM _types WHERE _id = $1);
json_build_object() AS (json_object($0));
obj_description() AS (
  SELECT min(_comment) FROM (SELECT _id, _comment FROM _relations UNION ALL SELECT _id, _comment FROM _schemas) c WHERE _id = $1);
pg_collation_is_visible() AS (true);
pg_database_size() AS (SELECT min(block_size * total_blocks) FROM pragma_database_size() WHERE database_name = $1);
pg_encoding_to_char() AS (CASE $1 WHEN 6 THEN 'UTF8' ELSE '' END);
pg_function_is_visible() AS ($1 IN (SELECT _id FROM _macros WHERE list_contains(current_schemas(true), schema_name)));
pg_get_constraintdef() AS (SELECT min(_text) FROM _definitions WHERE _id = $1);
pg_get_expr() AS ($1);
pg_get_function_arguments() AS (SELECT min(_parameters) FROM _macros WHERE _id = $1);
pg_get_function_result() AS (SELECT min(CASE WHEN _gives_rows THEN 'TABLE' END) FROM _macros WHERE _id = $1);
pg_get_indexdef() AS (
  SELECT min(CASE WHEN $2 > 0 THEN _i._keys[$2::BIGINT] ELSE 'CREATE ' || CASE WHEN _is_unique THEN 'UNIQUE ' ELSE '' END || 'INDEX '
    || quote_ident(_i._name) || ' ON ' || _shown || ' USING btree (' || array_to_string(_i._keys, ', ') || ')' END)
  FROM _indexes _i JOIN _relations _r ON _r._id = _i._table WHERE _i._id = $1);
pg_get_userbyid() AS (current_user);
pg_get_viewdef() AS (SELECT min(_sql) FROM _relations WHERE _id = $1);
pg_table_is_visible() AS ($1 IN (SELECT _id FROM _relations WHERE _is_visible));
pg_type_is_visible() AS (true);
quote_ident() AS (CASE WHEN regexp_full_match($1, '[a-z_][a-z0-9_]*') THEN $1 ELSE '"' || replace($1, '"', '""') || '"' END);
to_regtype() AS (SELECT min(_id) FROM _types WHERE $1 IN (_name, _shown));
