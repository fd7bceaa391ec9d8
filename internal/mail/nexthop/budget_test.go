package nexthop

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

// addressesOf returns an address for each "4" and "6" in families.
func addressesOf(families string) []string {
	var addresses []string
	for i, family := range families {
		format := "192.0.2.%d"
		if family == '6' {
			format = "2001:db8::%d"
		}
		addresses = append(addresses, fmt.Sprintf(format, i+1))
	}
	return addresses
}

func TestBothFamiliesAndLaterHostsGetTheirTurn(t *testing.T) {
	// Each word is a host, and each digit is the family of an address. A dash is a host that is not tried.
	for hosts, want := range map[string]string{
		"66664":                         "64666",
		"444446":                        "464444",
		"666666664444":                  "6464646466",
		"6666 6666 6666 4":              "66 66 666 4",
		"66664 66664 66664 66664 66664": "64 64 64 64 64",
		"4444 4444 4444 4444 4444 4444": "4 4 44 44 44 44",
		"64 64 64 64 64 64 64":          "64 64 64 64 64 - -",
		"6 6 6 6 6 6 6 6 6 6 6 64 4 4":  "6 6 6 6 6 6 6 6 6 6 - 4 4 -",
	} {
		var b budget
		var got []string
		all := strings.Fields(hosts)
		for i, host := range all {
			families := ""
			wasSpent := b.isSpent()
			for _, address := range b.choose(addressesOf(host), len(all)-i) {
				families += map[bool]string{false: "4", true: "6"}[isIPv6(address)]
			}
			if families == "" {
				families = "-"
			} else if wasSpent {
				t.Errorf("%s: the budget was spent before host %d", hosts, i)
			}
			got = append(got, families)
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%s: got %v, want %s", hosts, got, want)
		}
	}
}

// serveSMTP answers MAIL with mailReply, and takes everything else.
func serveSMTP(conn net.Conn, mailReply string) {
	defer conn.Close()
	fmt.Fprint(conn, "220 mx.far.test\r\n")
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		switch verb, _, _ := strings.Cut(lines.Text(), " "); verb {
		case "MAIL":
			fmt.Fprint(conn, mailReply+"\r\n")
		case "DATA":
			fmt.Fprint(conn, "354 Go on\r\n")
		case "EHLO", "RCPT", "RSET", "QUIT", ".":
			fmt.Fprint(conn, "250 OK\r\n")
		}
	}
}

func TestMailArrivesOverIPv4WhenIPv6Fails(t *testing.T) {
	for _, overIPv6 := range []string{"", "450 4.7.25 Your address has no name"} {
		network := Network{
			LookupMX: func(context.Context, string) ([]*net.MX, error) {
				return []*net.MX{{Host: "mx.far.test."}}, nil
			},
			LookupHost: func(context.Context, string) ([]string, error) { return addressesOf("66664"), nil },
			Dial: func(_ context.Context, _, address string) (net.Conn, error) {
				mailReply := "250 OK"
				if strings.HasPrefix(address, "[") {
					mailReply = overIPv6
				}
				if mailReply == "" {
					return nil, io.ErrNoProgress
				}
				client, server := net.Pipe()
				go serveSMTP(server, mailReply)
				return client, nil
			},
		}
		dialer, err := NewDialer(testconfig.Load(t), network)
		testenv.Check(t, err)
		conn := dialer.NewConnection(Destination{Domain: "far.test"}, &FailureCache{})
		envelope := esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: "b@far.test"}}}
		results := conn.Send(t.Context(), envelope, esmtp.Message{Write: func(w io.Writer) error {
			_, err := io.WriteString(w, "Subject: Hi\r\n\r\n")
			return err
		}})
		conn.Close()
		if results[0] != nil {
			t.Errorf("with %q over IPv6: %v", overIPv6, results[0])
		}
	}
}
