from .camera.registration import Registration as Registration
