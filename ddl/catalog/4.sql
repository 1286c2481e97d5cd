-- Resource pools, which give a scheduler its lanes. NULL leaves a number to the scheduler.

CREATE TABLE penstock_catalog.resource_pools (
    -- In lower case.
    name VARCHAR PRIMARY KEY,
    plannedconcurrency BIGINT,
    maxconcurrency BIGINT,
    executionparallelism BIGINT
);
INSERT INTO penstock_catalog.resource_pools (name) VALUES ('general');
