CREATE LOCAL TEMPORARY TABLE documents (id INT, body VARCHAR(200)) ON COMMIT PRESERVE ROWS;
\o /dev/null
INSERT INTO documents VALUES (1, '{"user": {"name": "Ada", "tags": ["a", 2, {"b": null}]}, "a.b": true}');
INSERT INTO documents VALUES (2, '{"user": ');
INSERT INTO documents VALUES (3, NULL);
\o

SELECT id, JsonQuery(body, 'user.name'), JsonQueryString(body, 'user.name'),
       JsonQueryString(body, 'user.tags.1'), JsonQueryUnquoted(body, 'user.tags.1')
FROM documents ORDER BY id;
SELECT JsonQuery(body::LONG VARCHAR(100000), 'user.tags.2') FROM documents WHERE id = 1;
SELECT JsonQueryString('["caf\u00e9"]', '0'),
       JsonQueryString('["caf\u00e9"]', '0' USING PARAMETERS decode_escapes=false);
SELECT JsonArrayUnnest(JsonQuery(body, 'user.tags')) OVER () FROM documents;
SELECT JsonArrayUnnestUnquoted('["a", 2]'::LONG VARCHAR(100000)) OVER ();
