package rtsp

import (
	"fmt"
	"slices"
	"testing"

	"cmmail/storage"
)

// crowd returns sessions that each have a link of their own.
func crowd(count int, owner, media string) []occupant {
	var all []occupant
	for i := range count {
		all = append(all, occupant{origin: origin{owner, media, fmt.Sprint(media, i)}})
	}
	return all
}

func abandon(occupants []occupant, i int) []occupant {
	changed := slices.Clone(occupants)
	changed[i].abandoned = true
	return changed
}

func TestMakeRoom(t *testing.T) {
	bob := origin{"alice", "film", "bob"}
	fullLink := slices.Repeat([]occupant{{origin: bob}}, maxLinkSessions)
	oneMedia := crowd(maxSessions, "alice", "film")
	twoOwners := slices.Concat(crowd(maxSessions/2, "alice", "film"), crowd(maxSessions/2, "carol", "song"))
	manyMedia := crowd(1, "alice", "film")
	for i := range maxSessions - 1 {
		manyMedia = append(manyMedia, crowd(1, "carol", fmt.Sprint("song", i))...)
	}

	const refused = -2
	tests := []struct {
		name      string
		occupants []occupant
		newcomer  origin
		want      int
	}{
		{name: "a link below its limit", occupants: fullLink[1:], newcomer: bob, want: nobody},
		{name: "a link at its limit", occupants: fullLink, newcomer: bob, want: refused},
		{name: "another link", occupants: fullLink, newcomer: origin{"alice", "film", "dave"}, want: nobody},
		{name: "a player that comes back", occupants: abandon(fullLink, 3), newcomer: bob, want: 3},
		{
			name:      "a link at its limit gains nothing from others",
			occupants: slices.Concat(abandon(crowd(1, "carol", "song"), 0), fullLink),
			newcomer:  bob,
			want:      refused,
		},
		{name: "one mail may fill an idle server", occupants: oneMedia[1:], newcomer: bob, want: nobody},
		{name: "its viewers do not displace each other", occupants: oneMedia, newcomer: bob, want: refused},
		{name: "the abandoned go first", occupants: abandon(oneMedia, 7), newcomer: origin{"carol"}, want: 7},
		{name: "another owner", occupants: oneMedia, newcomer: origin{"carol"}, want: maxSessions - 1},
		{name: "another media", occupants: oneMedia, newcomer: origin{"alice", "song"}, want: maxSessions - 1},
		{name: "one owner with much media", occupants: manyMedia, newcomer: bob, want: maxSessions - 1},
		{name: "owners with equal shares", occupants: twoOwners, newcomer: bob, want: refused},
		{
			name:      "a link with more than the others of its media",
			occupants: slices.Concat(fullLink, oneMedia[maxLinkSessions:]),
			newcomer:  origin{"alice", "film", "dave"},
			want:      maxLinkSessions - 1,
		},
	}
	for _, test := range tests {
		got, admitted := makeRoom(test.occupants, test.newcomer)
		if !admitted {
			got = refused
		}
		if got != test.want {
			t.Errorf("%s: got %d, want %d", test.name, got, test.want)
		}
	}
}

func TestLinksCountTogetherIfTheyAreOneRecipients(t *testing.T) {
	link := func(sending, recipient string) origin {
		return originOf(&storage.Link{Sending: storage.Sending{ID: sending}, Recipient: recipient})
	}
	first := link("1", "bob")
	if first != link("1", "bob") || first == link("1", "carol") || first == link("2", "bob") {
		t.Error("the origin is not the sending with the recipient")
	}
}
