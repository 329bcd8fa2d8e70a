"""The inbox against other processes, on real DDS."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from rclpy.serialization import serialize_message
from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import String

from pedtrack_ros.ros.replay.replay import local_ros
from pedtrack_ros.ros.transport.dead_ports import LOOK_S
from pedtrack_ros.ros.transport.inbox import Inbox, qos

ECHO = """
import os, sys, rclpy
from std_msgs.msg import String
rclpy.init()
node = rclpy.create_node('echo', namespace=sys.argv[1])
answers = node.create_publisher(String, 'pong', 10)
node.create_subscription(String, 'ping', lambda _: answers.publish(String(data=sys.argv[2])), 10)
rclpy.spin(node)
"""
# Fast DDS 2.14 keeps the states of a port's 1024 listeners, of 20 bytes each, before its name.
STATES_BYTES, NEITHER_WAITING_NOR_READING = 1024 * 20, b'\x01'


@pytest.fixture(autouse=True)
def own_domain(monkeypatch):
    monkeypatch.delenv('ROS_DOMAIN_ID', raising=False)


def until(done, meanwhile):
    until_s = time.monotonic() + 60
    while not done():
        assert time.monotonic() < until_s
        meanwhile()


def ports_of(process):
    files = (link.resolve() for link in Path(f'/proc/{process.pid}/fd').iterdir())
    return [str(file).removesuffix('_el') for file in files if file.match('fast*_port*_el')]


@pytest.mark.skipif(
    get_rmw_implementation_identifier() != 'rmw_fastrtps_cpp' or sys.platform != 'linux',
    reason="is about Fast DDS's shared memory",
)
@pytest.mark.parametrize('between_messages', [True, False])
def test_a_killed_subscriber_restarts_on_another_port_and_hears_again(between_messages):
    heard, children = [], []
    with local_ros() as node:
        inbox, pings = Inbox(node), node.create_publisher(String, 'ping', qos(10))
        inbox.subscribe(String, 'pong', heard.append, qos(10))

        def ping():
            pings.publish(String())
            inbox.poll(0.05)
            time.sleep(0.02)

        def start(name):
            command = [sys.executable, '-c', ECHO, node.get_namespace(), name]
            children.append(subprocess.Popen(command))
            until(lambda: any(name.encode() in raw for raw in heard), ping)

        try:
            start('first')
            ports = ports_of(children[0])
            children[0].kill()
            children[0].wait()
            assert ports
            for port in ports if between_messages else ():  # by chance, a few in a hundred
                name = Path(port).name.partition('_')[0]  # fastrtps, or fastdds from Kilted on
                with open(port, 'r+b') as file:
                    file.seek(file.read().index(f'{name}\0'.encode()) - STATES_BYTES)
                    file.write(NEITHER_WAITING_NOR_READING)
            time.sleep(LOOK_S)
            for _ in range(1 if between_messages else 50):  # until Fast DDS has given up the port
                ping()
            start('second')
            assert set(ports_of(children[1])).isdisjoint(ports)
        finally:
            for child in children:
                child.kill()
                child.wait()
            inbox.close()


def test_a_sample_without_data_is_passed_over():
    heard, whole = [], serialize_message(String(data='whole'))
    with local_ros() as node:
        inbox, publisher = Inbox(node), node.create_publisher(String, 'texts', qos(10))
        inbox.subscribe(String, 'texts', heard.append, qos(10))
        until(publisher.get_subscription_count, lambda: inbox.poll(0.05))
        publisher.publish(b'')
        publisher.publish(whole)
        until(lambda: heard, lambda: inbox.poll(0.05))
        inbox.close()
    assert heard[0].startswith(whole)
