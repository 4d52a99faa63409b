ALTER TABLE quotes
    ADD COLUMN IF NOT EXISTS sampled Bool DEFAULT false COMMENT 'a snapshot, not a change'
    AFTER ask_size;

CREATE OR REPLACE VIEW nbbo AS
SELECT
    trading_day, class, series, ts, arrival,
    nullIf(q.bid, 0) AS bid,
    nullIf(q.ask, 0) AS ask,
    nullIf(q.bid_size, -1) AS bid_size,
    nullIf(q.ask_size, -1) AS ask_size,
    sampled
FROM quotes AS q FINAL
WHERE venue = '';

CREATE OR REPLACE VIEW book AS
SELECT
    trading_day, class, venue, series, ts, arrival,
    nullIf(q.bid, 0) AS bid,
    nullIf(q.ask, 0) AS ask,
    nullIf(bid_size, -1) AS bid_customer_size,
    nullIf(ask_size, -1) AS ask_customer_size,
    sampled
FROM quotes AS q FINAL
WHERE venue != '';

-- Older rows do not say whether an executed order has quantity left, so they all may rest.
ALTER TABLE events
    ADD COLUMN IF NOT EXISTS may_rest Bool
    DEFAULT type = 'order' AND status IN ('resting', 'executed')
    COMMENT 'false if this is not an order, or the order is off the book'
    AFTER post_only;

ALTER TABLE order_passes
    ADD COLUMN IF NOT EXISTS judged_by LowCardinality(String) DEFAULT '{"rulebook": "1"}'
    COMMENT 'the policy and rulebook, as JSON';

-- Merging is most of what a long day costs, so the two large tables merge many parts at a time and
-- keep no column statistics. What is left of a day's quotes is merged a day later.
ALTER TABLE quotes MODIFY SETTING merge_selector_base = 20, min_parts_to_merge_at_once = 32,
    min_age_to_force_merge_seconds = 86400, max_bytes_to_merge_at_max_space_in_pool = 4000000000,
    min_level_for_wide_part = 1, auto_statistics_types = '';
ALTER TABLE events MODIFY SETTING merge_selector_base = 20,
    min_level_for_wide_part = 1, auto_statistics_types = '';

-- An insert is on disk before it is acknowledged.
ALTER TABLE quotes MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE events MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE quote_expiries MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE feed_activity MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE findings MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE rulebooks MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE alerts MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE health_alerts MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE rejects MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE resent_rejects MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE tallies MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE order_passes MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE loads MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
ALTER TABLE case_history MODIFY SETTING fsync_after_insert = 1, fsync_part_directory = 1;
