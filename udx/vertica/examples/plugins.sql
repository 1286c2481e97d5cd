-- The folder of plugins must hold json-slice.wasm and kafka-filters.wasm, from plugins/dist/.
CREATE LOCAL TEMPORARY TABLE loaded (id INT, name VARCHAR(20), amount NUMERIC(10,2), day DATE) ON COMMIT PRESERVE ROWS;

\o /dev/null
COPY loaded FROM STDIN
    FILTER WasmFilter(library='kafka-filters', plugin='KafkaInsertDelimiters(delimiter='' '')')
    PARSER WasmParser(library='json-slice', plugin='FJSONPARSER(reject_on_materialized_type_error=true)');
{"id": 1, "name": "Ada", "amount": -12.5, "day": "2024-02-29"}
{"id": "two"}
{"id": 3}
\.
\o
SELECT GET_NUM_REJECTED_ROWS();
SELECT id, name, amount, TO_CHAR(day, 'YYYY-MM-DD') FROM loaded ORDER BY id;

SELECT WasmFunction('{"a": [7]}', 'a.0' USING PARAMETERS library='json-slice', plugin='JsonQuery');
SELECT WasmTransform('[1, 2]' USING PARAMETERS library='json-slice', plugin='JsonArrayUnnest') OVER ();
