#!/usr/bin/env bash
# A program written against release 2, which runs each command that has `--json` output.
# It runs in an empty folder, with the binary in $DAL. outputs.txt has the shapes that release 2 gave.
set -euo pipefail
mkdir steps

# step NAME ARGUMENT… keeps a command's output and its exit status.
step() {
    local name=$1
    local status=0
    shift
    "$DAL" --json "$@" >"steps/$name.json" || status=$?
    echo "$status" >"steps/$name.status"
}

# answer STEP FILTER reads from the first line of a step's output.
answer() {
    jq --exit-status --raw-output --slurp "first | $2" "steps/$1.json"
}

make_store() {
    mkdir dal-store
    cat >dal-store/dal.toml <<'TOML'
[containers]
close_at = "never"

[tiers.vault]
role = "preservation"
kind = "fs"
path = "tiers/vault"
site = "Dublin"
media = "disk"
audit_budget = "1 GiB"

[tiers.display]
role = "display"
kind = "fs"
path = "tiers/display"

[areas]
settle = "1h"

[ingest]
services = ["unpack", "validate", "identify", "copy", "assign", "archive", "publish"]

[ingest.service.copy]
kind = "command"
run = ["cp", "{input}", "{output}"]
extension = "copy"
audience = "institution"
TOML
    step init init
}

store_and_read() {
    mkdir in
    echo 'Dear Sir, the harvest is in.' >in/letter.txt
    echo 'To be forgotten.' >in/secret.txt
    step put put in/letter.txt --meta shelf=A7 --meta year=1871
    letter=$(answer put .id)
    step put-each put in --each --skip-existing
    step put-checked put in/secret.txt --name secret --sha256 "$(sha256sum <in/secret.txt | cut -c-64)"
    secret=$(answer put-checked .id)
    step status-staged status
    step stat-staged stat "$letter"
    step preserve preserve
    step put-preserve put in/letter.txt --name again --preserve
    step get get "$letter" -o letter.out --range 0-3
    step export export out --prefix letter
    step ls ls
    step stat stat "$letter"
    step containers containers
    DAL_CONTAINERS__MAX_SIZE=nonsense step wrong-variable ls
    step wrong-usage ls --no-such-flag
}

use_transactions() {
    step tx-begin tx begin
    tx=$(answer tx-begin .id)
    step put-tx put in/letter.txt --name in-transaction --tx "$tx"
    step tx-prepare tx prepare "$tx"
    step tx-ls tx ls
    step status-prepared status
    step tx-commit tx commit "$tx"
    step tx-rollback tx rollback "$("$DAL" tx begin --json | jq -r .id)"
}

write_rights() {
    cat <<'XML'
<premis xmlns="info:lc/xmlns/premis-v2" version="2.2">
  <rights><rightsExtension>
    <rightsGranted xmlns="http://www.danrw.de/contract/v1">
      <publicationRight><audience>PUBLIC</audience><lawID>URHG_DE</lawID></publicationRight>
      <publicationRight>
        <audience>INSTITUTION</audience>
        <restrictions><restrictImage><width>100</width></restrictImage></restrictions>
      </publicationRight>
    </rightsGranted>
  </rightsExtension></rights>
</premis>
XML
}

archive_items() {
    mkdir work
    echo 'First draft.' >work/text.txt
    touch work/.DS_Store
    step ingest ingest work --contractor dublin --name novel --publish public --publish institution=2001-01-01
    step ingest-preserve ingest work/text.txt --contractor dublin --name note --packaging binary --publish none --preserve
    write_rights >work/premis.xml
    step ingest-rights ingest work --contractor dublin --name contract
    step item-ls item ls --contractor dublin --prefix n
    step item-show item show novel
    step item-show-withheld item show note
    step item-show-contract item show contract
    step aip aip "$(answer ingest .aip)" -o aip.tar
    step dip dip novel -o dip --package 1
    rm -r dal-store/areas/dip/public
    step publish publish
}

follow_deposits() {
    printf 'PK\3\4 and no more' >broken.zip
    step ingest-failed ingest broken.zip --contractor dublin --packaging archive
    failed=$(answer ingest-failed .deposit)
    step ingest-refused ingest broken.zip --contractor dublin --packaging unknown
    step deposit-ls deposit ls --contractor dublin
    step deposit-show deposit show "$(answer ingest .deposit)"
    step deposit-retry deposit retry "$failed"
    step deposit-delete deposit delete "$failed"
}

use_entities() {
    cat >unit.xml <<'XML'
<dcp xmlns="http://dataconservancy.org/schemas/dcp/1.0"><DeliverableUnits>
  <DeliverableUnit id="book"><collection ref="absent"/><title>Book</title></DeliverableUnit>
</DeliverableUnits></dcp>
XML
    step entity-put entity put unit.xml
    step entity-ls entity ls
    step entity-ls-type entity ls --type file
    for logic in single related tree; do
        step "entity-get-$logic" entity get book --dip "$logic"
    done
}

damage_and_heal() {
    step preserve-all preserve
    step verify verify "$letter"
    step audit-plan audit --all --dry-run
    step audit audit --all --level container --budget '1 GiB'
    step audit-objects audit --all --level object --tier vault --container "$(answer stat .container)"
    grep -rlZ harvest dal-store/tiers/display | xargs -0 sed -i 's/harvest/harvast/'
    step verify-damaged verify "$letter"
    step audit-damaged audit --all
    step status-damaged status
    step containers-damaged containers
    step repair-plan repair --dry-run
    step repair repair
    step log log "$letter"
    step log-container log "$(answer stat .container)"
}

purge_objects() {
    step purge purge "$secret" --reason 'court order' --yes
    step log-purged log "$secret"
    step purge-file purge "$(answer item-show '.files[0].id')" --reason law --yes
    step item-show-purged item show novel
}

compare_sources() {
    step status-check status --check
    step ls-health ls --health safe
    step compare compare in/letter.txt --name again
    echo 'Never stored.' >absent.txt
    step compare-absent compare absent.txt
    step compare-differs compare absent.txt --name again
    sha256sum in/letter.txt >SHA256SUMS
    step compare-manifest compare --manifest SHA256SUMS
}

correct_objects() {
    mkdir -p estate/empty estate/letters
    echo 'Dear Madam, the roof is mended.' >estate/letters/1872.txt
    echo 'Eggs, flour.' >estate/shopping.txt
    chmod 600 estate/shopping.txt
    step put-folders put estate --meta donor=Meier
    step compare-staged compare estate
    step put-amending put estate --skip-existing --meta donor=Meyer
    step ls-folder ls estate
    step meta meta estate/shopping.txt year=1871 --unset donor
    step find find 1872 --meta donor=meyer --prefix estate/ --since 2001-01-01 --until 2999-01-01
    step find-digest find --sha256 "$(sha256sum <estate/shopping.txt | cut -c-64)"
    step rm rm --recursive estate
    step ls-removed ls --removed
    step rm-undo rm --undo --recursive --since 2001-01-01 estate
    step history history estate/shopping.txt
    step log-amended log estate/shopping.txt
    step ls-at ls --at 2999-01-01
    step get-at get estate/shopping.txt --at 2999-01-01 -o shopping.out
    step export-at export out-at --prefix estate/ --at 2999-01-01
}

correct_items() {
    mkdir thesis
    echo 'On bees.' >thesis/text.txt
    echo 'My notes.' >thesis/notes.txt
    step ingest-described ingest thesis --contractor libary --new --encoding cp437 --publish public \
        --meta title='On Wasps' --meta year=1871 --meta identifier=urn:nbn:de:0000-1871
    step item-describe item describe thesis title='On Bees' --unset year
    step item-rename item rename thesis bees
    step item-move item move urn:nbn:de:0000-1871 --contractor library
    step item-withdraw item withdraw bees
    rm thesis/notes.txt
    step ingest-replace ingest thesis --contractor library --name bees --replace
    step item-publish item publish bees public institution=2999-01-01
    step item-show-corrected item show bees
    step find-items find --items bees --contractor library
}

write_signatures() {
    cat <<'XML'
<FFSignatureFile Version="1">
  <InternalSignatureCollection><InternalSignature ID="1"><ByteSequence Reference="BOFoffset">
    <SubSequence SubSeqMaxOffset="0"><Sequence>44656172</Sequence></SubSequence>
  </ByteSequence></InternalSignature></InternalSignatureCollection>
  <FileFormatCollection><FileFormat ID="1" PUID="fmt/1" Name="Letter" MIMEType="text/plain">
    <InternalSignatureID>1</InternalSignatureID><Extension>ltr</Extension>
  </FileFormat></FileFormatCollection>
</FFSignatureFile>
XML
}

identify_formats() {
    write_signatures >signatures.xml
    step formats-load formats load signatures.xml --reset
    step formats-identify formats identify --all --restore
    step formats-ls formats ls
    step find-format find --format fmt/1
    step stat-identified stat estate/letters/1872.txt
}

use_ocfl() {
    step ocfl-export ocfl export own-root bees
    # An item of this store would not be imported a second time.
    "$DAL" --store other init
    "$DAL" --store other ingest thesis
    "$DAL" --store other ocfl export root
    step ocfl-import ocfl import root --contractor fedora --preserve
    step item-show-imported item show "$(answer ocfl-import .item)"
    step item-purge item purge "$(answer ocfl-import .item)" --reason 'court order' --yes
    step ocfl-import-purged ocfl import root --contractor fedora
    step ocfl-import-again ocfl import root --contractor fedora --even-purged
}

lose_objects() {
    mkdir frail
    echo 'A rotten file with an original.' >frail/healed.txt
    echo 'A rotten file with none.' >frail/given-up.txt
    step put-frail put frail --preserve
    grep -rlZ 'A rotten' dal-store/tiers | xargs -0 sed -i 's/A rotten/A ROTTEN/'
    step audit-lost audit --all
    step repair-lost repair
    step status-lost status --check
    step ls-lost ls --health lost
    step compare-lost compare frail
    step repair-from repair --from frail/healed.txt
    step repair-accept-loss repair --accept-loss "$(answer put-frail .id)" --reason 'no other copy' --yes
    step stat-accepted stat frail/given-up.txt
    step repair-after-all repair --from frail
}

change_tiers() {
    printf '[tiers.third]\nrole = "preservation"\nkind = "fs"\npath = "tiers/third"\n' >>dal-store/dal.toml
    step tier-add tier add third
    step repair-new-tier repair
    rm -r dal-store/tiers/third
    step audit-unreachable audit --all
    step status-unreachable status
    mkdir dal-store/tiers/third
    step tier-replace tier replace third
    step repair-new-medium repair
    step tier-retire tier retire display
    step tier-retire-unverified tier retire third --no-verify
}

report_and_rebuild() {
    for format in html csv premis; do
        step "report-$format" report --format "$format" -o "report.$format" --since 2001-01-01 --until 2999-01-01
    done
    step rebuild-check rebuild --check
    rm dal-store/index.redb
    step rebuild rebuild --take-over
}

manage_access() {
    for role in read deposit write admin; do
        step "token-create-$role" token create --role "$role"
    done
    step token-create token create --role read --contractor dublin --name catalogue
    step token-create-limited token create --role deposit --expires '90 days' --no-publish
    step token-create-s3 token create --role write --s3
    step token-ls token ls
    step token-revoke token revoke "$(answer token-create .id)"
    step node-ls node ls
}

submit_a_transfer() {
    mkdir -p dal-store/areas/user/dublin
    echo 'Sent by hand.' >dal-store/areas/user/dublin/transfer.txt
    step deposit-submit deposit submit dublin transfer.txt
}

# api PATH [CURL_ARGUMENT…]
api() {
    curl --silent --show-error --fail --noproxy '*' \
        --header "Authorization: Bearer $(answer token-create-admin .token)" \
        "$(answer serve .url)$1" "${@:2}"
}

# job KIND [MORE_FIELDS] keeps a job once it has ended, since OpenAPI leaves its result open.
job() {
    local id
    id=$(api /v1/jobs --json "{\"kind\": \"$1\" ${2:+, $2}}" | jq -r .id)
    while api "/v1/jobs/$id" | jq --exit-status '.state | IN("queued", "running")' >/dev/null; do
        sleep 0.05
    done
    api "/v1/jobs/$id" >"steps/job-$1.json"
    echo 0 >"steps/job-$1.status"
}

use_a_server() {
    coproc server { DAL_GATEWAY__LISTEN=127.0.0.1:0 exec "$DAL" serve --listen 127.0.0.1:0 --json; }
    trap 'kill $!; wait' EXIT
    head -n 1 <&"${server[0]}" >steps/serve.json
    echo 0 >steps/serve.status
    DAL_TOKEN=$(answer token-create-admin .token) step remote-ls ls --server "$(answer serve .url)"
    job preserve
    job audit '"all": true'
    job repair
    job publish
    job check_rebuild
    job identify '"all": true'
    job purge_item "\"id\": \"$(answer item-show-corrected .id)\", \"reason\": \"law\""
    job purge "\"ids\": [\"$letter\"], \"reason\": \"law\""
}

make_store
store_and_read
use_transactions
archive_items
follow_deposits
use_entities
damage_and_heal
purge_objects
compare_sources
correct_objects
correct_items
identify_formats
use_ocfl
lose_objects
change_tiers
report_and_rebuild
manage_access
submit_a_transfer
use_a_server
