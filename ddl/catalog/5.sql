-- Notifiers, what they are told of, and their TLS. Every name is in lower case.

CREATE TABLE penstock_catalog.notifiers (
    name VARCHAR PRIMARY KEY,
    action VARCHAR,
    is_enabled BOOLEAN NOT NULL DEFAULT true,
    max_memory_bytes BIGINT,
    max_payload_bytes BIGINT,
    check_committed BOOLEAN NOT NULL DEFAULT false,
    identifier VARCHAR,
    tls_configuration VARCHAR,
    tls_mode VARCHAR,
    -- As it may be shown. The value itself is in stored_values.
    parameters VARCHAR
);

CREATE TABLE penstock_catalog.notifier_policies (
    -- As the manual spells it.
    component VARCHAR,
    notifier VARCHAR,
    channel VARCHAR,
    PRIMARY KEY (component, notifier, channel)
);

CREATE TABLE penstock_catalog.cryptographic_keys (
    name VARCHAR PRIMARY KEY,
    type VARCHAR,
    -- As it may be shown.
    key VARCHAR
);

CREATE TABLE penstock_catalog.certificates (
    name VARCHAR PRIMARY KEY,
    is_ca BOOLEAN NOT NULL DEFAULT false,
    private_key VARCHAR,
    signed_by VARCHAR,
    -- As it may be shown.
    certificate_text VARCHAR
);

CREATE TABLE penstock_catalog.tls_configurations (
    name VARCHAR PRIMARY KEY,
    certificate VARCHAR,
    cipher_suites VARCHAR,
    mode VARCHAR NOT NULL DEFAULT 'VERIFY_FULL'
);

CREATE TABLE penstock_catalog.tls_authorities (
    configuration VARCHAR,
    certificate VARCHAR,
    PRIMARY KEY (configuration, certificate)
);

-- The one place where a secret can be. With a reference, 'env' or 'file', the value is only its name.
CREATE TABLE penstock_catalog.stored_values (
    kind VARCHAR,
    name VARCHAR,
    reference VARCHAR,
    value VARCHAR NOT NULL,
    PRIMARY KEY (kind, name)
);
