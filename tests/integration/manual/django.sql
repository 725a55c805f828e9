-- Rows for the models in `init/models.py`.
INSERT INTO auth_user (id, username, password, is_superuser, is_staff, is_active, first_name, last_name, email, date_joined)
    VALUES (1, 'user1', 'hash', false, false, true, '', '', '', now());
INSERT INTO bank_account (id, created, owner_id, phone) VALUES (1, now(), 1, ''), (2, now(), 1, '');
INSERT INTO bank_business (account_ptr_id, vat_number) VALUES (2, 'DE-2');
INSERT INTO bank_flag (created, content_type_id, object_id)
    SELECT now(), id, '2' FROM django_content_type WHERE model = 'account';
