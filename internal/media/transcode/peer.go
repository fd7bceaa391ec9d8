package transcode

import (
	"encoding/binary"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// ownOnly turns away the connections of other local users, who can read the input's URL on
// ffmpeg's command line.
type ownOnly struct{ net.Listener }

func (l ownOnly) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if uid, known := userOf(conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr)); !known || uid == os.Geteuid() {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// userOf asks the kernel whose a local TCP socket is (sock_diag(7)). Not every kernel tells.
func userOf(from, to *net.TCPAddr) (uid int, known bool) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, false
	}
	defer unix.Close(fd)
	request := struct { // nlmsghdr and inet_diag_req_v2
		unix.NlMsghdr
		family, protocol, _, _ uint8
		states                 uint32
		fromPort, toPort       [2]byte
		from, to               [16]byte
		_                      uint32
		cookie                 [2]uint32
	}{family: unix.AF_INET, protocol: unix.IPPROTO_TCP, states: ^uint32(0), cookie: [2]uint32{^uint32(0), ^uint32(0)}}
	request.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	binary.BigEndian.PutUint16(request.fromPort[:], uint16(from.Port))
	binary.BigEndian.PutUint16(request.toPort[:], uint16(to.Port))
	copy(request.from[:], from.IP.To4())
	copy(request.to[:], to.IP.To4())
	message, err := binary.Append(nil, binary.NativeEndian, request)
	if err == nil {
		err = unix.Sendto(fd, message, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	}
	if err != nil {
		return 0, false
	}
	const uidOffset = unix.SizeofNlMsghdr + 64 // in inet_diag_msg
	answer := make([]byte, 1024)
	n, _, err := unix.Recvfrom(fd, answer, unix.MSG_DONTWAIT) // the kernel answers within the send
	if err != nil || n < uidOffset+4 || binary.NativeEndian.Uint16(answer[4:]) != unix.SOCK_DIAG_BY_FAMILY {
		return 0, false
	}
	return int(binary.NativeEndian.Uint32(answer[uidOffset:])), true
}
