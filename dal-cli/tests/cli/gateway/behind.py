"""A store whose index was restored, and lacks the key theses/late that its tiers have."""

from common import client, code_of, dal, keys_in, new_key, read

assert dal("status")[0]["index_behind"]
s3 = client(new_key())
for call in [keys_in, lambda s3, bucket: read(s3, bucket, "late")]:
    assert code_of(call, s3, "theses") == "ServiceUnavailable"
