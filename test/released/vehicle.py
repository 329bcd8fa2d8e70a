"""A vehicle's program that knows only a release's topics. It prints what it saw of the nodes.

Arguments: the sample bag, the release's interface.yaml, and ROS's own.
"""

import importlib
import json
import sys
import time
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger

from pedtrack_ros.recordings import open_recording

TIMEOUT_S = 600  # the first start compiles


def message_type(name):
    package, _, message = name.split('/')
    return getattr(importlib.import_module(f'{package}.msg'), message)


class Vehicle:
    def __init__(self, outputs):
        self.node = node = rclpy.create_node('vehicle')
        self.heard, self.diagnostics, self.wanted = {}, {}, set()
        for name, kind in outputs.items():
            try:
                kind = message_type(kind)
            except ImportError:
                continue  # vision_msgs is optional
            profile = QoSProfile(depth=10)  # reliable, so a best-effort publisher stays unheard
            if name == 'warning':
                profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
            self.wanted.add(name)
            node.create_subscription(kind, f'pedtrack/{name}', self.keeper(name), profile)
        node.create_subscription(DiagnosticArray, '/diagnostics', self.diagnosed, 50)
        self.publishers = {}

    def keeper(self, name):
        return lambda message: self.heard.update({name: message})

    def diagnosed(self, message):
        for status in message.status:
            if self.node.get_namespace().strip('/') in status.name:
                values = {value.key: value.value for value in status.values}
                self.diagnostics[status.name.rpartition('/')[2]] = values

    def until(self, done, timeout_s=TIMEOUT_S):
        end_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < end_s:
            rclpy.spin_once(self.node, timeout_sec=0.05)
        return done()

    def offer(self, name, kind):
        """Advertise an input, and tell whether a node takes it."""
        self.publishers[name] = self.node.create_publisher(kind, name, 10)
        return self.until(self.publishers[name].get_subscription_count, 60)

    def show(self, frame):
        """Publish a stereo pair, and wait for its tracks."""
        c, stamp = frame.camera, rclpy.time.Time(nanoseconds=frame.stamp_ns).to_msg()
        for side, shift in ('right', -c.fx * c.baseline_m), ('left', 0.0):
            pixels, size = getattr(frame, side), {'width': c.width, 'height': c.height}
            info = CameraInfo(**size, k=[c.fx, 0.0, c.cx, 0.0, c.fy, c.cy, 0.0, 0.0, 1.0])
            info.p = [c.fx, 0.0, c.cx, shift, 0.0, c.fy, c.cy, 0.0, 0.0, 0.0, 1.0, 0.0]
            image = Image(**size, step=pixels[0].size)
            image.encoding = 'bgr8' if pixels.ndim == 3 else 'mono8'
            image.data.frombytes(pixels.tobytes())
            for name, message in ('camera_info', info), ('image_rect', image):
                message.header.stamp, message.header.frame_id = stamp, 'optical'
                self.publishers[f'{side}/{name}'].publish(message)
        self.until(lambda: 'tracks' in self.heard and self.heard['tracks'].header.stamp == stamp, 5)

    def drive(self, frames, inputs):
        def active():
            return sum(values.get('state') == 'active' for values in self.diagnostics.values())

        assert self.until(lambda: active() == 4), self.diagnostics
        self.until(lambda: self.node.count_subscribers('pedtrack/tracks') > 1)
        unheard = [name for name, kind in inputs if not self.offer(name, message_type(kind))]
        for name in 'depth/image_rect', 'odom':
            self.node.destroy_publisher(self.publishers.pop(name))
        for frame in frames:
            self.show(frame)
            if frame.index > 5 and set(self.heard) == self.wanted and self.heard['tracks'].width:
                break
        self.until(lambda: 'frame_id' in self.diagnostics['tracker_node'], 10)
        reset = self.node.create_client(Trigger, 'pedtrack/reset')
        assert reset.wait_for_service(60)
        answer = reset.call_async(Trigger.Request())
        assert self.until(answer.done, 60)
        return {
            'unheard': unheard,
            'silent': sorted(self.wanted - set(self.heard)),
            'fields': {
                name: {field.name: field.datatype for field in message.fields}
                for name, message in self.heard.items()
                if hasattr(message, 'fields')
            },
            'frame_id': self.heard['tracks'].header.frame_id,
            'markers': [marker.ns for marker in self.heard['markers'].markers],
            'diagnostics': self.diagnostics,
            'reset': answer.result().success,
        }


if __name__ == '__main__':
    rclpy.init()
    promised = yaml.safe_load(Path(sys.argv[2]).read_text())
    vehicle = Vehicle(promised['outputs'])
    # The right camera comes last, as the nodes need no depth images once there is one.
    inputs = sorted(promised['inputs'].items(), key=lambda item: item[0].startswith('right'))
    print(json.dumps(vehicle.drive(open_recording(sys.argv[1]), inputs)))
    vehicle.node.destroy_node()
    rclpy.shutdown()
