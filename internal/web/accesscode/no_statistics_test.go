package accesscode

import (
	"testing"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

func TestCodesAndCookiesDoNotNameALinkWithoutStatistics(t *testing.T) {
	store := teststore.Open(t).Store
	upload, err := store.NewUpload()
	testenv.Check(t, err)
	testenv.Check(t, upload.Close())
	grants, err := store.Commit(storage.Batch{
		Files:  []storage.File{{Upload: upload}},
		Shares: []storage.Share{{Recipients: []string{"b@x"}, Privacy: storage.ForRecipient, NoStatistics: true}},
	})
	testenv.Check(t, err)
	token := grants[0].Tokens[0][0]

	cookie := enterCode(t, store, token)
	_, err = Resolve(store, newRequest(token, "", cookie))
	testenv.Check(t, err)

	owner, err := session.Owner(store, session.Viewer, crypto.Token(cookie.Value))
	testenv.Check(t, err)
	var hasCodes bool
	testenv.Check(t, store.Annex().View(func(t tables.Txn) { _, hasCodes = codeTable.Get(t, token.ID()) }))
	if hasCodes || owner == token.ID() {
		t.Errorf("the link has codes: %v; the cookie belongs to %s", hasCodes, owner)
	}
}
