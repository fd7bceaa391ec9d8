package streaming

import (
	"reflect"
	"testing"

	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

func TestThePageSaysWhatIsRecordedAndWhoSeesIt(t *testing.T) {
	sent := newSite(t, "a.wav", "audio/wav", storage.Share{})
	sent.wantInAnswer("GET /", "The sender can see whether it was played", "data-reports-plays")
	received := newSite(t, "a.wav", "audio/wav", storage.Share{Account: storage.Account{Received: true}})
	received.wantInAnswer("GET /", "This server records", "!sender can see")

	for _, mediaType := range []string{"audio/wav", sniff.OtherType} {
		s := newSite(t, "a.wav", mediaType, storage.Share{NoStatistics: true})
		s.wantInAnswer("GET /", "It is not recorded", "!sender can see", "!data-reports-plays")
		s.wantInAnswer("GET /info.json", `"no_statistics":true`)
		s.ask("GET /original", "")
		s.ask("GET /original", "", "Range", "bytes=10-")
		s.ask("POST /played", `{"ranges": [[0, 1]], "playing": true}`)
		if got := s.access(); !reflect.DeepEqual(got, storage.Access{}) {
			t.Errorf("%s: the store has recorded %+v", mediaType, got)
		}
	}
}

func TestAClaimedAuthorIsNotPresentedAsAFact(t *testing.T) {
	sent := newSite(t, "a.wav", "audio/wav", storage.Share{})
	sent.wantInAnswer("GET /", "A recording from", "mailto:boss@corp.test", "mailed to <bdi>other@else.test")
	sent.wantInAnswer("GET /info.json", "!from_unverified")

	reply := newSite(t, "a.wav", "audio/wav", storage.Share{Account: storage.Account{Received: true, Replies: true}})
	reply.wantInAnswer("GET /", "may be from someone else", "!mailto:")

	s := newSite(t, "a.wav", "audio/wav", storage.Share{Account: storage.Account{Received: true}})
	s.wantInAnswer("GET /", "said to be from", "cannot confirm", "Your reply to <bdi>other@else.test", "!mailto:")
	s.wantInAnswer("GET /info.json", `"from_unverified":true`)
	if err := s.store.Delete(s.sending); err != nil {
		t.Fatal(err)
	}
	s.wantInAnswer("GET /", "no longer works", "cannot confirm", "!mailto:")
}

func TestTheCodePageNamesTheAliasAndNotItsMember(t *testing.T) {
	share := storage.Share{Privacy: storage.ForRecipient, WrittenAs: []string{"team@alias.test"}}
	s := newSite(t, "plans.zip", sniff.OtherType, share)
	s.wantInAnswer("GET /", "t…@alias.test", "!far.test")
	s.wantInAnswer("GET /original", "for one person", "!alert(1)")
	s.wantInAnswer("POST /code", "on its way", "!far.test")
}
