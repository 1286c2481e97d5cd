CREATE TABLE docs (id INT, body LONG VARCHAR);
INSERT INTO docs VALUES (2, '{"s": "caf\u00e9 \"x\"", "n": 1.50, "z": null, "o": {"k": [1, "b"]}, "a.b": true, "list": [3, "y\n", null, {"k": 1}]}'),
    (1, '{"list": ["c", "b", "a"]}'), (3, '{"list": [1, 2'), (4, NULL), (5, '{"list": []}');

SELECT s, JsonQuery(body, s), JsonQueryString(body, s), JsonQueryUnquoted(body, s), JsonQuery(body, s) IS NULL AS missing
FROM docs, unnest(['s', 'n', 'z', 'o', 'o.k.1', 'a\.b', 'S', NULL]) AS selectors(s) WHERE id = 2 ORDER BY 1;
SELECT id, jsonquery(body, 'list.0') FROM docs ORDER BY id;
SELECT JsonQuery('{"foo": true}', 'foo')::BOOLEAN AS foo, JsonQuery('{"a": 1}'::JSON, 'a')::INT + 1 AS two;

-- Escapes can be left as they are written, for one call or for the session.
SELECT JsonQueryString(body, 's' USING PARAMETERS decode_escapes=false) FROM docs WHERE id = 2;
SET json_decode_escapes = false;
SELECT JsonQueryUnquoted(body, 's'), JsonQueryString(body, 's' USING PARAMETERS decode_escapes=true) FROM docs WHERE id = 2;
SELECT JsonArrayUnnestStrings('["\u0061"]') OVER ();
RESET json_decode_escapes;
SELECT JsonQueryString(body, 's' USING PARAMETERS decode_escape=false) FROM docs;

SELECT JsonArrayUnnest('[1, "a", [2, 3]]') OVER ();
SELECT JsonArrayUnnest('[1]');
SELECT JsonArrayUnnestStrings('[1, "\u0061", null]') OVER () AS text;
SELECT id, JsonArrayUnnestUnquoted(JsonQuery(body, 'list')) OVER (PARTITION BY id) FROM docs WHERE id <> 2;
SELECT id, JsonArrayUnnest(JsonQuery(body, 'list')) OVER (PARTITION BEST ORDER BY id::INT) item FROM docs LIMIT 6;
SELECT sum(n::INT), count(*) FROM (SELECT JsonArrayUnnest(to_json(range(2000000))::VARCHAR) OVER () AS n) AS numbers;
SELECT count(*) FROM (SELECT JsonArrayUnnest(text) OVER () FROM unnest(['[1,]', '{}', '7', '[1 2]', '', NULL]) AS bad(text));
CREATE VIEW items AS SELECT id, JsonArrayUnnestStrings(JsonQuery(body, 'list')) OVER () AS item FROM docs;
SELECT item, count(*) OVER () AS total FROM items WHERE id = 1 ORDER BY item;

-- More than one call's worth of input for a component.
SELECT sum(JsonQuery('{"pad": "' || repeat('x', 1000) || '", "i": ' || i || '}', 'i')::INT) FROM range(5000) AS numbers(i);
SELECT KafkaOffsets() OVER ();
